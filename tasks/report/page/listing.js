// The long tables: search, sort and pages. Users' text only ever becomes textContent.
for (const listing of document.querySelectorAll(".listing")) {
  const one = selector => listing.querySelector(selector), page = Number(listing.dataset.page);
  const all = JSON.parse(one("script").textContent);
  // A note is a sentence, and gets a row of its own.
  const note = all.find(column => column.title === "note"), columns = all.filter(column => column !== note);
  // A column of text has its distinct `words`, and `cells` that point into them.
  const cell = (column, row) => column.words ? column.words[column.cells[row]] : column.cells[row];
  const style = column => !column.words ? "n" : ["Consignee", "Item"].includes(column.title) ? "name"
    : column.title === "What" ? "" : "word";
  const collator = new Intl.Collator(undefined, {numeric: true});
  const figures = new Intl.NumberFormat("en", {maximumFractionDigits: 2});
  let order = columns[0].cells.map((_, row) => row), found = order, first = 0;

  const draw = () => {
    const body = one("tbody");
    body.replaceChildren();
    for (const row of found.slice(first, first + page)) {
      const line = body.insertRow();
      for (const column of columns) {
        const value = cell(column, row);
        Object.assign(line.insertCell(), {
          className: style(column),
          textContent: value == null ? "–" : column.words ? value : figures.format(value),
        });
      }
      if (!note) continue;
      line.className = "noted";
      Object.assign(body.insertRow().insertCell(), {className: "note", colSpan: columns.length})
        .append(Object.assign(document.createElement("div"), {textContent: cell(note, row)}));
    }
    const last = Math.min(first + page, found.length);
    one("[role=status]").textContent =
      last ? `${first + 1} to ${last} of ${figures.format(found.length)}` : "No line matches.";
    one(".earlier").disabled = first === 0;
    one(".later").disabled = last === found.length;
  };

  const search = () => {
    found = order;
    for (const box of listing.querySelectorAll("input")) {
      const column = columns.find(column => column.title === box.dataset.column);
      const wanted = box.value.trim().toLowerCase();
      if (!wanted) continue;
      const matches = column?.words.map(word => word.toLowerCase().includes(wanted));
      found = found.filter(row => matches?.[column.cells[row]]);
    }
    first = 0;
    draw();
  };

  const sort = (column, heading) => {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = column.words ? collator.compare : (a, b) => a - b;
    order = [...order].sort((a, b) => sign * compare(cell(column, a) ?? "", cell(column, b) ?? ""));
    search();
  };

  for (const column of columns) {
    const heading = Object.assign(document.createElement("th"), {className: style(column)});
    const onclick = () => sort(column, heading);
    heading.append(Object.assign(document.createElement("button"), {textContent: column.title, onclick}));
    one("thead tr").append(heading);
  }
  for (const box of listing.querySelectorAll("input")) box.oninput = search;
  one(".earlier").onclick = () => { first -= page; draw(); };
  one(".later").onclick = () => { first += page; draw(); };
  draw();
}
