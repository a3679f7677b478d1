// A table that is too wide scrolls on its own, under a heading that stays.
for (const table of document.querySelectorAll("table")) {
  const frame = Object.assign(document.createElement("div"), {className: "wide"});
  table.replaceWith(frame);
  frame.append(table);
}

// On a phone, names beside the bars would leave the bars no room: they go above them.
function narrowed({data, layout}) {
  layout.font.size = 10;
  layout.margin.l = 0;
  for (const trace of data) if (trace.type === "heatmap") trace.showscale = false;
  const {ticktext, tickvals} = layout.yaxis;
  if (!ticktext) return;
  const row = (layout.height - 100) / tickvals.length + 16;
  layout.height = 110 + row * tickvals.length;
  layout.bargap = 20 / row;
  layout.yaxis.showticklabels = false;
  layout.yaxis.range = [tickvals.length - 0.5, -0.5 - 10 / row];
  layout.annotations = ticktext.map((text, y) => ({
    text, y: y - 0.5 + 10 / row, yanchor: "bottom", xref: "paper", x: 0, xanchor: "left",
    showarrow: false, borderpad: 0,
  }));
  if (layout.xaxis.range && data[0].type === "bar") {
    const [low, high] = layout.xaxis.range, room = 0.06 * (high - low);
    layout.xaxis.range = [low - (low < 0 ? room : 0), high + room];
  }
}

for (const chart of document.querySelectorAll(".chart")) {
  const figure = JSON.parse(chart.firstElementChild.textContent);
  if (window.innerWidth < 600) narrowed(figure);
  Plotly.newPlot(chart, figure.data, figure.layout, {displayModeBar: false, responsive: true});
}
