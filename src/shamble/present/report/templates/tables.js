// A heading sorts its table, and a link unfolds what it points to.
const figure = (cell) => parseFloat(cell.textContent.replaceAll(",", "").replace("under 1", "0").replace("over 99", "100"));

for (const button of document.querySelectorAll(".sortable button")) {
  button.addEventListener("click", () => {
    const heading = button.closest("th"), table = button.closest("table");
    if (!heading || !table) return;
    const column = heading.cellIndex;
    const now = heading.getAttribute("aria-sort");
    const sign = (now ? now === "descending" : column === 0) ? 1 : -1;
    const order = (one, other) => {
      const a = one.cells[column], b = other.cells[column];
      if (column === 0 || (isNaN(figure(a)) && isNaN(figure(b)))) {
        return sign * a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
      }
      return Number(isNaN(figure(a))) - Number(isNaN(figure(b))) || sign * (figure(a) - figure(b));
    };
    for (const cell of table.rows[0].cells) cell.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    table.tBodies[0].append(...[...table.tBodies[0].rows].sort(order));
  });
}
for (const link of document.querySelectorAll(".sortable a")) {
  if (!(link instanceof HTMLAnchorElement)) continue;
  link.addEventListener("click", () => document.querySelector(link.hash)?.setAttribute("open", ""));
}
