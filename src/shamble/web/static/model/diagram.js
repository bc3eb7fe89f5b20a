// The flows as arrows between compartments.

import { lighter, MUTED } from "../common/charts.js";

const [WIDTH, HEIGHT, RADIUS] = [520, 260, 25];

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

// A few go in a row, and more round an ellipse.
function arrange(names) {
  const spot = (index) => {
    if (names.length <= 4) return [(WIDTH * (index + 0.5)) / names.length, HEIGHT / 2];
    const angle = Math.PI * (1 + (2 * index) / names.length);
    return [WIDTH * (0.5 + 0.36 * Math.cos(angle)), HEIGHT * (0.5 + 0.3 * Math.sin(angle))];
  };
  return new Map(names.map((name, index) => [name, spot(index)]));
}

function arrow([x0, y0], [x1, y1], bend, { name, rate }) {
  const length = Math.hypot(x1 - x0, y1 - y0);
  const [cx, cy] = [(x0 + x1) / 2 + (bend * (y1 - y0)) / length, (y0 + y1) / 2 - (bend * (x1 - x0)) / length];
  const clear = (x, y, gap) => {
    const share = gap / Math.hypot(cx - x, cy - y);
    return `${x + share * (cx - x)},${y + share * (cy - y)}`;
  };
  const d = `M${clear(x0, y0, RADIUS + 2)} Q${cx},${cy} ${clear(x1, y1, RADIUS + 5)}`;
  const label = { x: (x0 + x1 + 2 * cx) / 4, y: (y0 + y1 + 2 * cy) / 4 + (cy > y0 ? 13 : -13), class: "flow" };
  const path = shape("path", { d, fill: "none", stroke: MUTED, "stroke-width": 2, "marker-end": "url(#head)" });
  return shape("g", {}, shape("title", {}, rate), path, shape("text", label, name));
}

export function drawDiagram(svg, { colours, flows }) {
  const spots = arrange(Object.keys(colours));
  const outside = ([x, y], side) => [x + 30 * side, y + (y > HEIGHT / 2 ? 95 : -95)];
  const repeats = new Map();
  const arrows = flows.flatMap((flow) =>
    (flow.from.length ? flow.from : [null]).flatMap((source) =>
      (flow.to.length ? flow.to : source ? [null] : []).map((target) => {
        const from = spots.get(source) ?? outside(spots.get(target), -1);
        const to = spots.get(target) ?? outside(from, 1);
        const earlier = repeats.get(`${source} ${target}`) ?? 0;
        repeats.set(`${source} ${target}`, earlier + 1);
        const bend = source && target ? (spots.size <= 4 ? 0.4 * Math.abs(to[0] - from[0]) - 25 : 22) : 0;
        return arrow(from, to, bend + 45 * earlier, flow);
      }),
    ),
  );
  const nodes = [...spots].flatMap(([name, [x, y]]) => [
    shape("circle", { cx: x, cy: y, r: RADIUS, fill: lighter(colours[name]) }),
    shape("text", { x, y, class: "name", ...(name.length > 3 && { textLength: 44, lengthAdjust: "spacingAndGlyphs" }) }, name),
  ]);
  const head = { id: "head", viewBox: "0 0 8 8", refX: 6, refY: 4, markerWidth: 5, markerHeight: 5, orient: "auto" };
  svg.replaceChildren(shape("marker", head, shape("path", { d: "M0,0 L8,4 L0,8 z", fill: MUTED })), ...arrows, ...nodes);
  const { y, height } = svg.getBBox();
  svg.setAttribute("viewBox", `0 ${y - 12} ${WIDTH} ${height + 24}`);
}
