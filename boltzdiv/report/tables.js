// Lets the reader sort a table of 8 or more rows by clicking a heading, and filter one of 15 or more.
for (const table of document.querySelectorAll("table")) {
  const body = table.tBodies[0];
  if (!body || body.rows.length < 8) continue;
  const rows = [...body.rows];
  const headings = [...table.tHead.rows[0].cells];
  const sortKey = (cell) => (cell.dataset.v ? Number(cell.dataset.v) : cell.textContent);
  // Text, such as a dash for a missing value, sorts before numbers.
  const compare = (a, b) =>
    typeof a !== typeof b ? (typeof a === "number" ? 1 : -1)
      : typeof a === "number" ? a - b : a.localeCompare(b, undefined, { numeric: true });

  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.onclick = () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      headings.forEach((other) => (other.ariaSort = null));
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      body.append(...rows.sort((a, b) => sign * compare(sortKey(a.cells[column]), sortKey(b.cells[column]))));
    };
  });

  if (rows.length < 15) continue;
  const box = Object.assign(document.createElement("input"), { type: "search", placeholder: "Filter", ariaLabel: "Filter the table" });
  const status = Object.assign(document.createElement("span"), { className: "quiet" });
  table.parentNode.before(box, status);
  box.oninput = () => {
    const wanted = box.value.trim().toLowerCase();
    for (const row of rows) row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(wanted));
    status.textContent = wanted && ` ${rows.filter((row) => !row.hidden).length} of ${rows.length} rows contain “${box.value.trim()}”`;
  };
}
