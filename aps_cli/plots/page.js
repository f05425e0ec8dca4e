// Sorts a table by the column whose name is clicked. A second click reverses the order.

// An interval sorts by its lower end, and a share by its number. Any other text gives NaN.
function numberIn(text) {
  const match = text.match(/^\[?(-?[\d.]+(e[-+]?\d+)?)(%|, .*\])?$/);
  return match ? Number(match[1]) : NaN;
}

// Numbers stand before text in both directions, so that empty cells stay at the end.
function compare(first, second, direction) {
  const a = numberIn(first);
  const b = numberIn(second);
  if (Number.isNaN(a) !== Number.isNaN(b)) {
    return Number.isNaN(a) ? 1 : -1;
  }
  return direction * (Number.isNaN(a) ? first.localeCompare(second, "en", { numeric: true }) : a - b);
}

for (const heading of document.querySelectorAll("th")) {
  heading.addEventListener("click", () => {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const other of heading.parentElement.children) {
      other.removeAttribute("aria-sort");
    }
    heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    const body = heading.closest("table").tBodies[0];
    const textOf = (row) => row.cells[heading.cellIndex].textContent;
    for (const row of [...body.rows].sort((a, b) => compare(textOf(a), textOf(b), direction))) {
      body.append(row);
    }
  });
}
