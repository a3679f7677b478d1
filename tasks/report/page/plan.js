// The plan's table: search, sort and pages. Users' text only ever becomes textContent.
(() => {
  const PAGE = 15, section = document.getElementById("plan");
  const one = selector => section.querySelector(selector);
  const columns = JSON.parse(one("script").textContent);
  // A column of text has its distinct `words`, and `cells` that point into them.
  const cell = (column, row) => column.words ? column.words[column.cells[row]] : column.cells[row];
  const collator = new Intl.Collator(undefined, {numeric: true});
  const figures = new Intl.NumberFormat("en", {maximumFractionDigits: 2});
  let order = columns[0].cells.map((_, row) => row), found = order, first = 0;

  function draw() {
    one("tbody").replaceChildren(...found.slice(first, first + PAGE).map(row => {
      const line = document.createElement("tr");
      for (const column of columns) {
        const value = cell(column, row);
        Object.assign(line.insertCell(), {
          className: column.words ? "" : "n",
          textContent: value == null ? "–" : column.words ? value : figures.format(value),
        });
      }
      return line;
    }));
    const last = Math.min(first + PAGE, found.length);
    one("[role=status]").textContent =
      last ? `${first + 1} to ${last} of ${figures.format(found.length)}` : "No line matches.";
    one("#earlier").disabled = first === 0;
    one("#later").disabled = last === found.length;
  }

  function search() {
    const matches = ["#find-consignee", "#find-item"].map((box, at) => {
      const wanted = one(box).value.trim().toLowerCase();
      return columns[at].words.map(word => word.toLowerCase().includes(wanted));
    });
    found = order.filter(row => matches.every((match, at) => match[columns[at].cells[row]]));
    first = 0;
    draw();
  }

  function sort(column, heading) {
    const sign = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.ariaSort = null;
    heading.ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = column.words ? collator.compare : (a, b) => a - b;
    order = [...order].sort((a, b) => sign * compare(cell(column, a) ?? "", cell(column, b) ?? ""));
    search();
  }

  for (const column of columns) {
    const heading = Object.assign(document.createElement("th"), {className: column.words ? "" : "n"});
    const onclick = () => sort(column, heading);
    heading.append(Object.assign(document.createElement("button"), {textContent: column.title, onclick}));
    one("thead tr").append(heading);
  }
  for (const box of section.querySelectorAll("input")) box.oninput = search;
  one("#earlier").onclick = () => { first -= PAGE; draw(); };
  one("#later").onclick = () => { first += PAGE; draw(); };
  draw();
})();
