// The choice of an item or a line for the chart of sales. Users' text only becomes an option's text.
(() => {
  const section = document.getElementById("sales");
  if (!section) return;
  const [items, consignees] = section.querySelectorAll("select");
  const byItem = new Map();
  for (const [item, consignee, ys] of JSON.parse(section.querySelector(":scope > script").textContent)) {
    if (!byItem.has(item)) byItem.set(item, []);
    byItem.get(item).push([consignee, ys]);
  }
  const collator = new Intl.Collator(undefined, {numeric: true});
  const sorted = pairs => [...pairs].sort(([a], [b]) => collator.compare(a ?? "", b ?? ""));
  const fill = (select, pairs, all) =>
    select.replaceChildren(...pairs.map(([name], at) => new Option(name ?? all, at)));
  const choices = sorted(byItem).map(([item, lines]) => [item, sorted(lines)]);
  const lines = () => choices[items.value][1];

  function draw() {
    const y = lines()[consignees.value][1].split(",").map(ys => ys ? ys.split(" ").map(Number) : []);
    Plotly.restyle(section.querySelector(".chart"), {y});
  }
  function offerConsignees() {
    fill(consignees, lines(), "All consignees");
    consignees.disabled = lines().length === 1;
  }
  fill(items, choices, "All items");
  offerConsignees();
  items.onchange = () => { offerConsignees(); draw(); };
  consignees.onchange = draw;
})();
