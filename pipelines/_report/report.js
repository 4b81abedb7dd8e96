// Draws the data of _series.py. Users' text reaches the page only as text nodes, or through plain().
"use strict";

const archives = JSON.parse(document.getElementById("data").textContent);
const main = document.querySelector("main");
const COLORS = ["#2563eb", "#dc2626", "#059669", "#d97706", "#7c3aed", "#0891b2", "#be185d", "#4b5563"];
const MEANINGS = {
  distinct: "distinct items", l1: "l1: total count", l2: "l2: rises as traffic concentrates",
  entropy: "entropy, in bits", cascaded: "cascaded norm",
};
let timelines = [];

function add(parent, tag, text, className) {
  const node = parent.appendChild(document.createElement(tag));
  if (text !== undefined) node.textContent = text;
  if (className) node.className = className;
  return node;
}

// Plotly reads a subset of HTML in labels.
function plain(text, most = 40) {
  const short = text.length > most ? text.slice(0, most - 1) + "…" : text;
  return short.replace(/[&<>%]/g, (c) => `&#${c.charCodeAt(0)};`);
}

function figure(value, roundingMode) {
  if (value === null || value === undefined) return "–";
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en-US", { ...digits, roundingMode });
}

function when(place) {
  if (typeof place === "number") return `event ${figure(place)}`;
  return place ? place.replace(/(:00)?Z$/, "").replace("T", " ") : "the whole input";
}

function section(title, hint) {
  const node = add(main, "section");
  add(node, "h2", title);
  if (hint) add(node, "p", hint);
  return node;
}

function table(parent, header, rows) {
  const node = add(add(parent, "div", undefined, "scroll"), "table");
  const numeric = header.map((_, column) => rows.some((row) => typeof row[column] === "number"));
  [header, ...rows].forEach((row, index) => {
    const line = add(node, "tr");
    row.forEach((cell, column) => {
      const text = typeof cell === "string" ? cell : figure(cell);
      add(line, index ? "td" : "th", text, numeric[column] ? "number" : "");
    });
  });
}

function plot(parent, traces, layout, height = 340) {
  const node = add(parent, "div");
  const common = {
    height, colorway: COLORS, margin: { l: 60, r: 12, t: 18, b: 44 }, showlegend: traces.length > 1,
    font: { family: "system-ui, sans-serif", size: 12 }, hoverlabel: { namelength: -1 },
  };
  const config = { responsive: true, displaylogo: false, displayModeBar: false };
  requestAnimationFrame(() => Plotly.newPlot(node, traces, { ...common, ...layout }, config).then(() => {
    if (timelines.includes(node)) node.on("plotly_relayout", (change) => zoomTogether(node, change));
  }));
  return node;
}

function zoomTogether(source, change) {
  if (!Object.keys(change).some((name) => /^xaxis\.(range\[|autorange)/.test(name))) return;
  for (const node of timelines) {
    if (node !== source) Plotly.relayout(node, { "xaxis.range": [...source.layout.xaxis.range] });
  }
}

function timeline(parent, series, traces, layout, height) {
  const episodes = series.episodes || [];
  const shapes = episodes.map((episode) => ({
    type: "rect", yref: "paper", y0: 0, y1: 1, layer: "below", fillcolor: "#ffedd5",
    line: { color: "#fed7aa", width: 1 },
    x0: series.axis[episode.first], x1: series.axis[Math.min(episode.last + 1, series.axis.length - 1)],
  }));
  const annotations = episodes.map((episode, index) => ({
    x: series.axis[episode.first], y: 1, yref: "paper", xanchor: "left", yanchor: "bottom",
    text: `<b>${index + 1}</b>`, showarrow: false, font: { color: "#c2410c" },
  }));
  const xaxis = { title: { text: series.axisTitle, font: { size: 11 } } };
  timelines.push(plot(parent, traces, { shapes, annotations, xaxis, hovermode: "x", ...layout }, height));
}

function drawStatistics(series) {
  const hint = `${series.last.stats ? "Bands are 95% intervals. " : ""}Drag to zoom, and double-click to go back.`;
  const grid = add(section("Over time", hint), "div", undefined, "grid");
  const mode = series.axis.length <= 60 ? "lines+markers" : "lines";
  for (const [name, [values, lows, highs]] of Object.entries(series.lines)) {
    const cell = add(grid, "div");
    add(cell, "h3", Object.hasOwn(MEANINGS, name) ? MEANINGS[name] : name);
    const edge = { x: series.axis, mode: "lines", line: { width: 0, color: COLORS[0] } };
    const band = lows.some((low, index) => low !== highs[index]) ? [
      { ...edge, y: lows, name: "low" },
      { ...edge, y: highs, name: "high", fill: "tonexty", fillcolor: "rgba(37,99,235,0.2)" },
    ] : [];
    const line = { x: series.axis, y: values, mode, name: "value", line: { color: COLORS[0], width: 1.5 }, marker: { size: 4 } };
    timeline(cell, series, [...band, line], { showlegend: false }, 190);
  }
}

function drawStandouts(series) {
  const hint = series.episodes.length
    ? "Some statistic is six robust standard deviations from its median. Items are set beside the nearest ordinary window."
    : "None: every statistic stays near its median.";
  const grid = add(section("Windows that stand out", hint), "div", undefined, "grid");
  series.episodes.forEach((episode, index) => {
    const cell = add(grid, "div");
    const title = add(cell, "h3");
    const count = episode.last - episode.first + 1;
    add(title, "span", index + 1, "mark");
    title.append(`${when(series.axis[episode.first])}, ${count} window${count > 1 ? "s" : ""}`);
    const ratios = Object.entries(episode.ratios).map(([name, ratio]) =>
      ratio === null ? `${name} is usually 0` : `${name} ${ratio.toPrecision(2) * 1}× usual`);
    add(cell, "p", ratios.join(", "));
    if (episode.changes.length) table(cell, ["item", "usual", "here"], episode.changes);
    else add(cell, "p", "No single item changed much.");
  });
}

// A log scale where the values are positive and far apart.
function scale(text, values) {
  const known = values.filter((value) => value !== null);
  const [least, most] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b), known[0]));
  return { title: { text }, minorloglabels: "complete", ...(least > 0 && most > 20 * least ? { type: "log", dtick: 1 } : {}) };
}

function drawItems(series) {
  const mode = series.axis.length <= 400 ? "lines+markers" : "lines";
  const traces = series.items.map(([item, counts]) => {
    const rare = counts.filter((count) => count !== null).length <= 400;
    return { x: series.axis, y: counts, name: plain(item), mode: rare ? "lines+markers" : mode, marker: { size: 5 }, line: { width: 1.5 } };
  });
  const yaxis = scale("count", series.items.flatMap(([, counts]) => counts));
  const hint = "The items with the highest counts in any window. A line breaks where its item is not among the top.";
  const layout = { showlegend: true, yaxis };
  timeline(section("Top items over time", hint), series, traces, layout);
}

function drawProfile(series) {
  const traces = Object.entries(series.curves).map(([index, curve]) => {
    const odd = series.episodes.findIndex((episode) => episode.peak === Number(index));
    const name = `${odd < 0 ? "" : `(${odd + 1}) `}${when(series.axis[index])}`;
    const line = odd < 0 ? { color: "#111827", width: 2.5 } : { color: COLORS[(odd + 1) % 8], width: 1.5 };
    return { x: curve.ranks, y: curve.counts, name, mode: curve.ranks.length < 20 ? "lines+markers" : "lines", line };
  });
  const axis = (text, name) => ({ ...scale(text, traces.flatMap((trace) => trace[name])), type: "log" });
  const hint = "Each item's count against its rank. Black is an ordinary window.";
  plot(section("Frequency profile", hint), traces, { xaxis: axis("rank", "x"), yaxis: axis("count", "y"), showlegend: true });
}

function drawLatest(series) {
  const last = series.last;
  const title = series.axis.length > 1 ? "The latest window" : "Result";
  const node = section(title, `${when(series.axis.at(-1))} · ${figure(last.events)} events${last.exact ? " · exact" : ""}`);
  const grid = add(node, "div", undefined, "grid");
  const ends = (entry) => !entry ? [null, "undefined"]
    : [entry.value, entry.low === entry.high ? "exact" : `${figure(entry.low, "floor")} to ${figure(entry.high, "ceil")}`];
  if (last.error) add(node, "p", last.error);
  if (last.stats) {
    const rows = Object.entries(last.stats).map(([name, entry]) => [name, ...ends(entry)]);
    table(add(grid, "div"), ["statistic", "value", "95% interval"], rows);
  }
  if (last.top?.length) {
    table(add(grid, "div"), ["top item", "count", "95% interval"], last.top.map((e) => [e.item, ...ends(e)]));
  }
  if (last.coefficients) drawCoefficients(grid, last.coefficients);
  if (last.centers) drawCenters(grid, series);
  if (last.groups) drawGroups(grid, last);
}

function drawCoefficients(grid, coefficients) {
  const rows = Object.entries(coefficients);
  const bars = { type: "bar", orientation: "h", x: rows.map((row) => row[1]), y: rows.map((row) => plain(row[0])) };
  const layout = { yaxis: { type: "category", autorange: "reversed", automargin: true }, xaxis: { title: { text: "coefficient" } } };
  plot(add(grid, "div"), [bars], layout, 110 + 28 * rows.length);
  table(add(grid, "div"), ["term", "coefficient"], rows);
}

function drawCenters(grid, series) {
  const { centers, weights } = series.last;
  const heaviest = Math.max(...weights);
  const at = (points) => ({ x: points.map((p) => p[0]), y: points.map((p) => p[1] ?? 0), mode: "markers" });
  const earlier = series.centers.filter(([place]) => place !== series.axis.at(-1));
  const [x, y] = series.points || [[]];
  const traces = [
    { x, y: y || x.map(() => 0), mode: "markers", name: "coreset", marker: { size: 4, color: "#9ca3af" } },
    { ...at(earlier.map((entry) => entry[1])), name: "earlier centres", text: earlier.map((entry) => when(entry[0])), marker: { size: 5, color: COLORS[0], opacity: 0.5 } },
    { ...at(centers), name: "centres", marker: { size: weights.map((w) => 8 + 22 * Math.sqrt(w / heaviest)), color: COLORS[1] } },
  ];
  const axis = (text) => ({ title: { text }, zeroline: false });
  plot(add(grid, "div"), traces, { xaxis: axis(plain(series.columns[0])), yaxis: axis(plain(series.columns[1] ?? "")), legend: { orientation: "h", y: 1.1 } }, 420);
  const rows = centers.map((center, index) => [center.map((c) => c.toPrecision(6) * 1).join(", "), weights[index]]);
  table(add(grid, "div"), ["centre", "weight"], rows);
}

function drawGroups(grid, last) {
  const names = last.groups.map((_, index) => `${index + 1}`);
  const map = {
    type: "heatmap", z: last.transitions, x: names, y: names, zmin: 0, zmax: 1,
    colorscale: [[0, "#ffffff"], [1, COLORS[0]]], texttemplate: names.length <= 12 ? "%{z:.2f}" : "",
  };
  const axis = (text) => ({ type: "category", title: { text } });
  plot(add(grid, "div"), [map], { xaxis: axis("to group"), yaxis: { ...axis("from group"), autorange: "reversed" } }, 420);
  const rows = last.groups.map((states, index) =>
    [index + 1, last.shares[index], last.sizes[index], states.join(", ") + (states.length < last.sizes[index] ? ", …" : "")]);
  table(add(grid, "div"), ["group", "share", "states", ""], rows);
}

function drawRows(archive) {
  const { read, used, skipped, late, bad } = archive.rows;
  const sum = `${figure(read)} read = ${figure(used)} used + ${figure(skipped)} skipped + ${figure(late)} late + ${figure(bad)} bad.`;
  const more = archive.setAside.length < late + bad ? " The first are listed; the archive has all." : "";
  const node = section("Rows set aside", `${sum} Skipped rows have no item, key or number.${more}`);
  const rows = archive.setAside.map((row) => [row.kind, row.file, row.position, row.reason, row.record]);
  if (rows.length) table(node, ["kind", "file", "position", "reason", "record"], rows);
}

function draw() {
  const archive = archives[document.getElementById("archive").selectedIndex];
  const series = archive.series[document.getElementById("key").selectedIndex];
  main.querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
  main.replaceChildren();
  timelines = [];
  if (!series) {
    section("No results", "No window matches.");
  } else {
    const several = series.axis.length > 1;
    if (several) drawStatistics(series);
    if (series.episodes && series.axis.length >= 6) drawStandouts(series);
    if (several && series.items?.length) drawItems(series);
    if (Object.keys(series.curves || {}).length) drawProfile(series);
    drawLatest(series);
  }
  drawRows(archive);
}

function offer(id, names, onChange) {
  const select = document.getElementById(id);
  select.replaceChildren(...names.map((name) => new Option(name)));
  select.parentElement.hidden = names.length < 2 && !(id === "key" && names[0]);
  select.onchange = onChange;
}

function chooseArchive() {
  const archive = archives[document.getElementById("archive").selectedIndex];
  const cut = archive.keysShown < archive.keys ? ` · the ${archive.keysShown} busiest of ${figure(archive.keys)} keys; --key picks others` : "";
  document.getElementById("about").textContent = archive.about + cut;
  document.getElementById("note").textContent = archive.note || "";
  offer("key", archive.series.map((series) => series.name), draw);
  draw();
}

offer("archive", archives.map((archive) => archive.name), chooseArchive);
chooseArchive();
