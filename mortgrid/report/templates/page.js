"use strict";

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const value = (text) => Number(text.replaceAll(",", "").replace("inf", "Infinity"));
  const compare = heading.classList.contains("n")
    ? (a, b) => value(a) - value(b)
    : new Intl.Collator("en", { numeric: true }).compare;
  const rows = Array.from(body.rows, (row) => [row.cells[heading.cellIndex].textContent.trim(), row]);
  // Missing values come last either way.
  rows.sort(([a], [b]) => (a === "-") - (b === "-") || sign * compare(a, b) || 0);
  for (const [, row] of rows) body.append(row);
}

function folded(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
}

function words(text) {
  return folded(text).split(/[^\p{L}\p{N}]+/u).filter(Boolean);
}

// Each word must start one of the row's, so that "men" does not find "women".
function search(box) {
  const rows = Array.from(box.nextElementSibling.querySelectorAll("tbody tr"), (row) => [
    words(Array.from(row.querySelectorAll("td:not(.n)"), (cell) => cell.textContent).join(" ")),
    row,
  ]);
  const input = box.querySelector("input");
  const filter = () => {
    const asked = words(input.value);
    for (const [own, row] of rows) {
      row.hidden = !asked.every((start) => own.some((word) => word.startsWith(start)));
    }
    const shown = rows.filter(([, row]) => !row.hidden).length;
    box.querySelector("output").value = `${shown} of ${rows.length} rows`;
  };
  input.addEventListener("input", filter);
  box.hidden = false;
  filter();
}

document.addEventListener("click", ({ target }) => target.closest("th") && sortBy(target.closest("th")));
document.querySelectorAll(".search").forEach(search);
for (const figure of document.querySelectorAll(".picture")) {
  figure.addEventListener("click", () => figure.classList.toggle("enlarged"));
}
