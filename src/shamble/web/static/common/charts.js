// Plotly, in the page's colours.

export const DASHES = ["solid", "dash", "dot", "dashdot"];
export const INK = "#e8edf4";
export const MUTED = "#9aa8bd";
const GRID = "#243049";
// The figures' colours, lightened for a dark page.
const LIGHTER = { "#0072b2": "#56b4e9", "#56b4e9": "#b9a6ff", "#d55e00": "#ff7a45", "#009e73": "#3ddc97", "#6b7280": MUTED };

export const lighter = (colour) => LIGHTER[colour] ?? colour;

// Plotly reads a little HTML in labels.
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** @param {LineStyle} style */
export function line(x, y, colour, style = {}) {
  const { name, dash = "solid", width = 3, ...rest } = style;
  const labelled = name ? { name: plain(name) } : { showlegend: false, hoverinfo: "skip" };
  return { x, y, mode: "lines", line: { color: colour, dash, width }, ...labelled, ...rest };
}

export const dots = (x, y, name, size) => ({ x, y, mode: "markers", name: plain(name), marker: { color: INK, size } });

export const band = (x, low, high, colour) => [
  line(x, low, colour, { width: 0 }),
  line(x, high, colour, { width: 0, fill: "tonexty", fillcolor: `${colour}30` }),
];

export const rule = (x0, x1, y0, y1, refs) => ({ type: "line", x0, x1, y0, y1, line: { color: MUTED, width: 1, dash: "dot" }, ...refs });

const resizing = new ResizeObserver((changes) => {
  for (const { target, contentRect } of changes) if (contentRect.width && "data" in target) Plotly.Plots.resize(target);
});

/** @param {ChartLayout} options */
export function draw(place, traces, options = {}) {
  const { title = "", x = {}, y = {}, legend = false, shapes = [], xTitle = "day" } = options;
  const size = 0.82 * parseFloat(getComputedStyle(place).fontSize);
  const axis = { gridcolor: GRID, zerolinecolor: "#46536d", fixedrange: true, automargin: true, nticks: 6 };
  place.ariaLabel = title;
  place.role = "img";
  resizing.observe(place);
  const room = Math.min(1.1 * size, (1.75 * (place.clientWidth || Infinity)) / Math.max(1, title.length));
  const layout = {
    title: { text: plain(title), x: 0, xref: "container", pad: { l: 6 }, font: { size: Math.max(9, room), color: INK } },
    font: { color: MUTED, size, family: "system-ui, sans-serif" },
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    margin: { t: title ? size * 2.6 : 8, r: 12, b: size * (xTitle ? 2.9 : 1.8), l: size * 3.6 },
    showlegend: legend,
    legend: { orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom", itemwidth: 40 },
    xaxis: { ...axis, showgrid: false, title: { text: xTitle, standoff: 2 }, ...x },
    yaxis: { ...axis, rangemode: "tozero", ...y },
    shapes,
  };
  return Plotly.react(place, traces, layout, { displayModeBar: false });
}

// Plotly holds on to a chart until it is purged.
export function replaceCharts(container, count) {
  while (container.children.length > count) {
    resizing.unobserve(container.lastChild);
    Plotly.purge(container.lastChild);
    container.lastChild.remove();
  }
  while (container.children.length < count) container.append(Object.assign(document.createElement("div"), { className: "chart" }));
  return [...container.children];
}
