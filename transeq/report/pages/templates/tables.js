// Sorts a table by the heading that is clicked, and filters its rows by what is typed.
const collator = new Intl.Collator("en", { numeric: true });

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const numeric = heading.classList.contains("number");
  const previous = heading.getAttribute("aria-sort");
  const sign = (previous ? previous === "ascending" : numeric) ? -1 : 1;
  const cell = (row) => row.cells[heading.cellIndex];
  const blank = (row) => cell(row).textContent === "";
  const value = (row) => Number(cell(row).dataset.value.replace("inf", "Infinity"));
  const order = numeric ? (a, b) => value(a) - value(b) : (a, b) => collator.compare(cell(a).textContent, cell(b).textContent);
  body.append(...[...body.rows].sort((a, b) => blank(a) - blank(b) || sign * order(a, b) || 0));
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
}

for (const heading of document.querySelectorAll("th")) {
  heading.onclick = () => sortBy(heading);
  heading.onkeydown = (event) => event.key === "Enter" && sortBy(heading);
}

for (const box of document.querySelectorAll(".listing input")) {
  box.oninput = () => {
    const wanted = box.value.toLowerCase();
    for (const row of box.parentElement.querySelectorAll("tbody tr")) {
      row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
    }
  };
}
