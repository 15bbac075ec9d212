// Draws the map and the section of a 3-D model's page with Plotly. explorer.py makes the data.
"use strict";
const model = JSON.parse(document.getElementById("data").textContent);
const [map, cut, quantity, depth, section] = ["map", "cut", "quantity", "depth", "section"].map(
  (id) => document.getElementById(id),
);
const RADIANS = Math.PI / 180, EARTH_KM = 6371, NONE = 65535;
const CONFIG = { displaylogo: false, responsive: true, doubleClick: "reset", modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
const MARGIN = { l: 60, r: 10, t: 30, b: 45 };
const hasGrid = Boolean(model.longitude);
const middle = hasGrid ? (model.longitude[0] + model.longitude.at(-1)) / 2 : model.stations[0].longitude;
const unwrapped = (longitude) => ((((longitude - middle + 180) % 360) + 360) % 360) - 180 + middle;
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
const extent = (axis) => axis && [axis[0], axis.at(-1)];
const given = model.sections.length;
const isTouch = matchMedia("(pointer: coarse)").matches;
let isCutting = false, firstEnd = null, drawnWidth = 0;

for (const layer of Object.values(model.layers)) {
  layer.levels = new Uint16Array(Uint8Array.from(atob(layer.data), (c) => c.charCodeAt(0)).buffer);
}

function valueAt(layer, level, row, column) {
  const found = layer.levels[(level * model.latitude.length + row) * model.longitude.length + column];
  return found === NONE ? NaN : layer.low + layer.step * found;
}

function between(layer, level, [latitude, longitude]) {
  const place = (axis, x) => ((x - axis[0]) / (axis.at(-1) - axis[0])) * (axis.length - 1);
  const y = place(model.latitude, latitude), x = place(model.longitude, unwrapped(longitude));
  if (!(y >= 0 && x >= 0 && y < model.latitude.length - 1 && x < model.longitude.length - 1)) return NaN;
  const row = Math.floor(y), column = Math.floor(x);
  const along = (r) => valueAt(layer, level, r, column) * (column + 1 - x) + valueAt(layer, level, r, column + 1) * (x - column);
  return along(row) * (row + 1 - y) + along(row + 1) * (y - row);
}

function greatCircle(ends, count = 200) {
  const [a, b] = ends.map(([latitude, longitude]) => {
    const across = Math.cos(latitude * RADIANS);
    return [across * Math.cos(longitude * RADIANS), across * Math.sin(longitude * RADIANS), Math.sin(latitude * RADIANS)];
  });
  const arc = Math.acos(Math.min(a[0] * b[0] + a[1] * b[1] + a[2] * b[2], 1 - 1e-12));
  const angles = Array.from({ length: count }, (_, i) => (arc * i) / (count - 1));
  const places = angles.map((angle) => {
    const [x, y, z] = a.map((_, i) => Math.sin(arc - angle) * a[i] + Math.sin(angle) * b[i]);
    return [Math.atan2(z, Math.hypot(x, y)) / RADIANS, Math.atan2(y, x) / RADIANS];
  });
  return { places, distance: angles.map((angle) => angle * EARTH_KM) };
}

function colours(name) {
  if (name.endsWith("_sd")) return { colorscale: "YlOrRd", reversescale: true };
  const isSpeed = /(^|_)v[sp]$/.test(name);
  return { colorscale: isSpeed ? "RdBu" : "Viridis", reversescale: true };
}

// The colours span at least four times the usual sd, so that noise does not look like structure.
function span(name, level, z) {
  const values = z.flat().filter(Number.isFinite), errors = model.layers[name + "_sd"];
  if (!errors || !values.length) return {};
  const sds = model.latitude.flatMap((_, row) => model.longitude.map((_, column) => valueAt(errors, level, row, column)));
  const known = sds.filter(Number.isFinite).sort((a, b) => a - b), least = 4 * known[known.length >> 1];
  const low = Math.min(...values), high = Math.max(...values), extra = Math.max(least - (high - low), 0) / 2;
  return { zmin: low >= 0 ? Math.max(low - extra, 0) : low - extra, zmax: high + extra };
}

// Short, so that it hides little of the map. The reasons are listed under the map.
function described(station) {
  const name = hasGrid ? quantity.value.replace(/_sd$/, "") : "moho_depth", layer = model.layers[name];
  const lines = [`<b>${plain(station.station)}</b>: ${station.kind === "flagged" ? "used, but flagged" : station.kind}`];
  const pair = layer?.stations?.[station.station];
  if (pair) lines.push(`${layer.label}: ${pair[0].toPrecision(3)} ± ${pair[1].toPrecision(2)}`);
  else if (layer?.stations && station.status !== "left out") lines.push("does not resolve this");
  if (name === "moho_depth" && station.rivals.length > 1) lines.push(`alone: ${station.rivals.join(" or ")} km`);
  else if (name === "moho_depth" && station.moho_depth_alone !== null) {
    lines.push(`alone: ${station.moho_depth_alone.toFixed(1)} ± ${station.moho_depth_alone_sd.toFixed(1)} km`);
  }
  return lines.join("<br>");
}

const isNarrow = () => map.clientWidth < 600;
// A bar has no title of its own, which would cover it on a phone. The heading over each plot names it.
const colourBar = () => ({ thickness: isNarrow() ? 8 : 20, xpad: 2 });
const margin = () => (isNarrow() ? { l: 50, r: 5, t: 30, b: 45 } : MARGIN);
const dragmode = () => (isTouch ? false : "zoom"); // so that a swipe scrolls the page
const say = (id, text) => (document.getElementById(id).textContent = text);

function stationTraces() {
  const symbols = { used: "triangle-up", flagged: "circle", "stands apart": "diamond", "left out": "x-thin-open" };
  return Object.entries(symbols).map(([status, symbol]) => {
    const own = model.stations.filter((station) => station.kind === status);
    return {
      name: status, showlegend: own.length > 0, hoverinfo: "text",
      mode: "markers",
      x: own.map((s) => unwrapped(s.longitude)), y: own.map((s) => s.latitude),
      hovertext: own.map(described), customdata: own,
      marker: {
        symbol, size: model.stations.length < 500 && !isNarrow() ? 10 : 7,
        color: symbol.endsWith("open") ? "#c00" : status === "flagged" ? "#e69f00" : "#fff", line: { color: "#000", width: symbol.endsWith("open") ? 2 : 1 },
      },
    };
  });
}

function drawSection(line, name) {
  const layer = model.layers[name];
  const [moho, sd] = ["moho_depth", "moho_depth_sd"].map((key) => line.places.map((place) => between(model.layers[key], 0, place)));
  const z = model.depth.map((_, level) => line.places.map((place) => between(layer, level, place)));
  const range = { vs: { zmin: 2.8, zmax: 4.8 }, vp: { zmin: 5, zmax: 8.4 } }[name];
  const edge = (sign) => ({
    x: line.distance, y: moho.map((value, i) => value + sign * 1.645 * sd[i]), mode: "lines", hoverinfo: "skip",
    line: { color: "#000", width: 1, dash: "dot" },
  });
  const traces = [
    { type: "heatmap", x: line.distance, y: model.depth, z, ...colours(name), ...range, hoverongaps: false,
      hovertemplate: `%{x:.0f} km along, %{y} km deep<br>${layer.label}: %{z:.2f}<extra></extra>`, colorbar: colourBar() },
    { x: line.distance, y: moho, mode: "lines", line: { color: "#000" }, hovertemplate: "Moho %{y:.1f} km<extra></extra>" },
    edge(-1), edge(1),
  ];
  const bottom = Math.min(Math.max(0, ...moho.filter(Number.isFinite)) + 25, model.depth.at(-1));
  const axes = {
    xaxis: { title: { text: "Distance (km)" }, automargin: true },
    yaxis: { title: { text: "Depth (km)" }, range: [bottom, model.depth[0]] },
  };
  const ends = [line.distance[0], line.distance.at(-1)];
  const annotations = ["A", "A′"].map((text, i) => ({ text, x: ends[i], y: 1, yref: "paper", yanchor: "bottom", showarrow: false }));
  say("cut-title", `${layer.label} from A to A′. Dotted lines bound 90% of the Moho.`);
  Plotly.react(cut, traces, { ...axes, annotations, width: map.clientWidth, height: 340, margin: margin(), showlegend: false, dragmode: dragmode() }, CONFIG);
}

function draw() {
  const traces = [], annotations = [];
  if (hasGrid) {
    const layer = model.layers[quantity.value], level = layer.cube ? Number(depth.value) : 0;
    // The address holds the view, so that Back, a reload and a bookmark all restore it.
    const view = { quantity: quantity.value, depth: depth.value, section: section.value, added: model.sections.slice(given) };
    history.replaceState(null, "", "#" + encodeURIComponent(JSON.stringify(view)));
    depth.disabled = !layer.cube;
    say("level", layer.cube ? `${model.depth[level]} km` : "");
    say("hint", isCutting ? `${isTouch ? "Tap" : "Click"} the section's ${firstEnd ? "other" : "first"} end.` : "");
    say("cutting", isCutting ? "Cancel" : "New section");
    document.getElementById("delete").disabled = section.value < given;
    const count = model.layers[quantity.value.replace(/_sd$/, "")]?.count;
    const used = model.stations.filter((station) => station.status !== "left out").length;
    say("map-title", `${layer.label}, from ${used} stations` + (count < used ? `, of which ${count || "under 3"} resolve it` : ""));
    const z = model.latitude.map((_, row) => model.longitude.map((_, column) => valueAt(layer, level, row, column)));
    traces.push({
      type: "heatmap", x: model.longitude, y: model.latitude, z, ...colours(quantity.value), ...span(quantity.value, level, z),
      hoverongaps: false, hovertemplate: `%{y:.2f}°, %{x:.2f}°<br>${layer.label}: %{z:.3f}<extra></extra>`, colorbar: colourBar(),
    });
    const ends = model.sections[section.value], line = greatCircle(ends);
    const drawn = { mode: "lines", hoverinfo: "skip", showlegend: false };
    traces.push({
      ...drawn, line: { color: "#000", dash: "dash", width: 1.5 },
      x: line.places.map((p) => unwrapped(p[1])), y: line.places.map((p) => p[0]),
    });
    for (const [y, x] of model.coasts) traces.push({ ...drawn, x, y, line: { color: "#444", width: 1 } });
    const marks = firstEnd ? [[firstEnd, "A"]] : [[ends[0], "A"], [ends[1], "A′"]];
    for (const [[y, x], text] of marks) annotations.push({ x: unwrapped(x), y, text, bgcolor: "#fff", ax: 0, ay: 24 });
    drawSection(line, layer.cube ? quantity.value : "vs");
  }
  // Names are annotations, which lie over the section's line.
  for (const station of model.stations.length <= 30 && !isNarrow() ? model.stations : []) {
    const place = { x: unwrapped(station.longitude), y: station.latitude, yshift: 14, showarrow: false };
    annotations.push({ ...place, text: plain(station.station), font: { size: 10 }, bgcolor: "rgba(255,255,255,.8)", borderpad: 0 });
  }
  drawnWidth = innerWidth;
  const latitude = model.stations.reduce((sum, s) => sum + s.latitude, 0) / model.stations.length;
  const shape = Math.abs(latitude) < 80 ? { scaleanchor: "x", scaleratio: 1 / Math.cos(latitude * RADIANS) } : {};
  const layout = {
    xaxis: { title: { text: "Longitude (°)" }, zeroline: false, automargin: true, constrain: "domain", range: extent(model.longitude) },
    yaxis: { title: { text: "Latitude (°)" }, zeroline: false, constrain: "domain", range: extent(model.latitude), ...shape },
    width: map.clientWidth, height: Math.max(Math.min(innerHeight - map.offsetTop - 10, isNarrow() ? 460 : 700), 300), dragmode: dragmode(), margin: margin(), annotations, hovermode: "closest", uirevision: "kept",
    showlegend: true, legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom" },
  };
  return Plotly.react(map, [...traces, ...stationTraces()], layout, CONFIG);
}

function addSection(ends, index) {
  section.add(new Option(ends.map((end) => end.map((x) => `${x.toFixed(2)}°`).join(", ")).join(" to "), index));
}

function setCutting(value) {
  [isCutting, firstEnd] = [value, null];
  draw();
}

// A finger cannot point, so a tap shows the station with a link to its report.
function showStation(station) {
  const shown = document.getElementById("shown");
  shown.innerHTML = described(station).replaceAll("<br>", "; ") + " ";
  if (station.link) shown.append(Object.assign(document.createElement("a"), { href: station.link, textContent: "Open its report" }));
}

function clicked({ points: [point] }) {
  if (isCutting && firstEnd && (firstEnd[0] !== point.y || firstEnd[1] !== point.x)) {
    model.sections.push([firstEnd, [point.y, point.x]]);
    addSection(model.sections.at(-1), model.sections.length - 1);
    section.value = model.sections.length - 1;
    setCutting(false);
  } else if (isCutting) {
    firstEnd = [point.y, point.x];
    draw();
  } else if (point.customdata) {
    showStation(point.customdata);
    if (!isTouch && point.customdata.link) window.open(point.customdata.link, "_blank");
  }
}

function deleteSection() {
  model.sections.splice(Number(section.value), 1);
  section.replaceChildren();
  model.sections.forEach(addSection);
  draw();
}

function storedView() {
  try {
    return JSON.parse(decodeURIComponent(location.hash.slice(1)));
  } catch {
    return {};
  }
}

if (hasGrid) {
  const view = storedView();
  for (const [name, layer] of Object.entries(model.layers)) quantity.add(new Option(layer.label, name));
  model.sections.push(...(view.added ?? []));
  model.sections.forEach(addSection);
  quantity.value = view.quantity in model.layers ? view.quantity : "moho_depth";
  section.value = view.section in model.sections ? view.section : 0;
  depth.max = model.depth.length - 1;
  depth.value = view.depth ?? model.depth.indexOf(20);
  for (const control of [quantity, depth, section]) control.addEventListener("input", draw);
  document.getElementById("cutting").addEventListener("click", () => setCutting(!isCutting));
  document.getElementById("delete").addEventListener("click", deleteSection);
  addEventListener("keydown", (event) => event.key === "Escape" && isCutting && setCutting(false));
}
addEventListener("resize", () => innerWidth !== drawnWidth && draw());
draw().then(() => map.on("plotly_click", clicked));
