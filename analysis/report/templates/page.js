// Sorting and filtering, for tables in which each <tbody> is one entry. The page reads without it.
for (const table of document.querySelectorAll("table[data-sortable]")) {
  const entries = [...table.tBodies];
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    button.onclick = () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
      const cell = (entry) => entry.rows[0].cells[column];
      const number = (entry) =>
        parseFloat(cell(entry).dataset.value ?? cell(entry).textContent.replace(/[\[,≈]/g, ""));
      const order = heading.classList.contains("number")
        ? (a, b) => isNaN(number(a)) - isNaN(number(b)) || sign * (number(a) - number(b))
        : (a, b) => sign * cell(a).textContent.localeCompare(cell(b).textContent, "en", { numeric: true });
      table.append(...[...entries].sort(order));
    };
  });
  if (entries.length <= 12) continue;

  const search = Object.assign(document.createElement("input"), {
    type: "search",
    placeholder: "Filter by problem, agent or verdict",
    ariaLabel: "Filter the table",
  });
  const shown = Object.assign(document.createElement("output"), { className: "soft" });
  table.parentElement.before(search, shown);
  search.oninput = () => {
    const words = search.value.toLowerCase().split(/\s+/);
    for (const entry of entries) {
      const text = entry.rows[0].textContent.toLowerCase();
      entry.hidden = !words.every((word) => text.includes(word));
    }
    shown.value = `${entries.filter((entry) => !entry.hidden).length} of ${entries.length} rows`;
  };
}
