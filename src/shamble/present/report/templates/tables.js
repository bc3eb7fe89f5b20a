// A heading sorts its table, and a link unfolds what it points to.
const figure = (cell) => parseFloat(cell.textContent.replaceAll(",", "").replace("under 1", "0").replace("over 99", "100"));

for (const button of document.querySelectorAll(".sortable button")) {
  button.addEventListener("click", () => {
    const heading = button.parentElement, table = heading.closest("table"), column = heading.cellIndex;
    const now = heading.getAttribute("aria-sort");
    const sign = (now ? now === "descending" : column === 0) ? 1 : -1;
    const order = (one, other) => {
      const a = one.cells[column], b = other.cells[column];
      if (column === 0 || (isNaN(figure(a)) && isNaN(figure(b)))) {
        return sign * a.textContent.localeCompare(b.textContent, undefined, { numeric: true });
      }
      return isNaN(figure(a)) - isNaN(figure(b)) || sign * (figure(a) - figure(b));
    };
    for (const each of table.tHead.rows[0].cells) each.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    table.tBodies[0].append(...[...table.tBodies[0].rows].sort(order));
  });
}
for (const link of document.querySelectorAll(".sortable a")) {
  link.addEventListener("click", () => { document.querySelector(link.hash).open = true; });
}
