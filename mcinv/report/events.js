// The page of events: draws the records, keeps the user's choices, and saves them as excluded.txt.
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const events = data.events;
const BLANK = -32768;

function unpacked({ size, rows }) {
  return rows.map((text) => {
    const whole = new Int16Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
    return Array.from(whole, (value) => (value === BLANK ? NaN : (value * size) / 32767));
  });
}

// The event that a line of excluded.txt names, if this page shows it.
function eventOf(line) {
  const found = line.split("#")[0].toUpperCase().match(/(\d{8}T\d{6})(\.S\b)?/);
  if (!found || (found[2] && !data.suffix)) return undefined;
  return events.find((event) => [event.name, event.listedAs].includes(found[1]));
}

// Lines that are still true stay as the user wrote them, with their comments.
let lines = [];
function adopt(text) {
  lines = text.split(/\r\n?|\n/).filter((line) => line.trim());
  const listed = new Set(lines.map(eventOf));
  for (const event of events) event.isOut = listed.has(event);
}

function listText() {
  const kept = lines.filter((line) => eventOf(line)?.isOut ?? true);
  const listed = new Set(kept.map(eventOf));
  const added = events.filter((event) => event.isOut && !listed.has(event));
  return [...kept, ...added.map((event) => event.name + data.suffix).sort()].map((line) => `${line}\n`).join("");
}

// Curves over a span of seconds. Each has its values, its label, its baseline and the value at full height.
function plot(canvas, [first, last], curves, isFilled) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  const tick = width < 400 || last - first > 60 ? 10 : 5;
  for (let time = Math.floor(first / tick + 1) * tick; time < last - 1; time += tick) {
    const x = ((time - first) / (last - first)) * width;
    pen.fillStyle = time ? "#eee" : "#bbb";
    pen.fillRect(x, 0, 1, height);
    pen.fillStyle = "#666";
    pen.fillText(`${time} s`, x + 2, height - 1);
  }
  for (const { values, label, base, size, colour } of curves) {
    const zero = base * (height - 8);
    const path = new Path2D();
    path.moveTo(0, zero);
    values.forEach((value, i) => path.lineTo((i / (values.length - 1)) * width, zero - ((value || 0) / size) * height));
    path.lineTo(width, zero);
    if (isFilled && !colour) {
      pen.save();
      pen.clip(path);
      pen.fillStyle = "#f0b48a";
      pen.fillRect(0, 0, width, zero);
      pen.fillStyle = "#a5cde6";
      pen.fillRect(0, zero, width, height);
      pen.restore();
    }
    pen.strokeStyle = pen.fillStyle = colour ?? "#1b1b1b";
    pen.stroke(path);
    pen.fillText(label ?? "", 2, zero - 4);
  }
}

const largest = (values) => Math.max(1e-9, ...values.map((value) => Math.abs(value) || 0));

function stackOf(chosen) {
  return events[0].values.map((_, i) => {
    const known = chosen.filter((event) => !Number.isNaN(event.values[i]));
    const total = known.reduce((sum, event) => sum + event.weight, 0);
    return known.reduce((sum, event) => sum + event.weight * event.values[i], 0) / total;
  });
}

function drawRow(event) {
  const [record, trace] = event.row.querySelectorAll("canvas");
  const size = 4.6 * event.motion.size;
  const curves = unpacked(event.motion).map((values, i) => ({ values, size, label: event.components[i], base: (i + 0.85) / 3.35 }));
  plot(record, data.record, curves, false);
  const common = Math.max(2.2 * largest(wholeStack), 1.5 * largest(event.values));
  plot(trace, data.trace, [{ values: event.values, size: common, base: 0.7 }], true);
}

function update() {
  const kept = events.filter((event) => event.weight && !event.isOut);
  const total = kept.reduce((sum, event) => sum + event.weight, 0);
  for (const event of events) {
    event.row.classList.toggle("out", event.isOut);
    event.row.setAttribute("aria-checked", event.isOut);
    const share = event.weight ? `weight ${((100 * event.weight) / total).toFixed(1)}%` : "no weight";
    event.row.querySelector(".weight").textContent = event.isOut ? "excluded" : share;
  }
  const stack = stackOf(kept);
  const size = 1.5 * largest([...stack, ...wholeStack]);
  const curves = [{ values: wholeStack, size, base: 0.74, colour: "#aaa" }, { values: stack, size, base: 0.74, label: "Stack" }];
  plot(byId("stack"), data.trace, curves, true);
  byId("count").textContent = `${kept.length} in the stack, ${events.filter((event) => event.isOut).length} excluded`;
}

// Choices outlive a reload, until rf writes the page from another list.
const memory = `mcinv ${location.pathname}`;
function changed() {
  update();
  try {
    localStorage.setItem(memory, JSON.stringify([data.listed, listText()]));
  } catch {} // a browser may forbid storage
}

function recalled() {
  try {
    const [listed, text] = JSON.parse(localStorage.getItem(memory));
    return listed === data.listed ? text : data.listed;
  } catch {
    return data.listed;
  }
}

function rowOf(event) {
  const row = Object.assign(document.createElement("div"), { className: "event", tabIndex: 0 });
  row.setAttribute("role", "checkbox");
  row.dataset.name = event.name;
  row.innerHTML = `<div class="about"><strong></strong> <span class="weight"></span><div></div><div class="reason"></div></div><canvas></canvas><canvas></canvas>`;
  const [name, , ray, reason] = row.firstChild.children;
  name.textContent = event.name;
  const magnitude = event.magnitude === null ? "" : `M ${event.magnitude.toFixed(1)}, `;
  ray.textContent = `${magnitude}${event.distance.toFixed(0)}° away, from ${event.baz.toFixed(0)}°, ${event.slowness.toFixed(3)} s/km`;
  reason.textContent = event.reason && `${event.weight ? "No single trace" : "Rejected"}: ${event.reason}`;
  row.onclick = () => {
    event.isOut = !event.isOut;
    changed();
  };
  row.event = event;
  return row;
}

function sort() {
  const key = byId("order").value;
  const sign = key === "weight" ? -1 : 1;
  const sorted = [...events].sort((a, b) => sign * ((a[key] > b[key]) - (a[key] < b[key])));
  byId("events").append(...sorted.map((event) => event.row));
}

document.onkeydown = (press) => {
  if (press.ctrlKey || press.metaKey || press.altKey || press.target.closest("header, details")) return;
  const row = press.target.closest(".event");
  const next = row ? row.nextElementSibling : byId("events").firstElementChild;
  if (["ArrowDown", "j"].includes(press.key)) next?.focus();
  else if (["ArrowUp", "k"].includes(press.key)) row?.previousElementSibling?.focus();
  else if (row && [" ", "x", "X", "Enter"].includes(press.key)) row.click();
  else return;
  press.preventDefault();
};
byId("order").onchange = sort;
byId("save").onclick = () => {
  const href = URL.createObjectURL(new Blob([listText()], { type: "text/plain" }));
  Object.assign(document.createElement("a"), { href, download: "excluded.txt" }).click();
};
byId("open").onchange = async ({ target }) => {
  if (target.files.length) adopt(await target.files[0].text());
  changed();
};

for (const event of events) Object.assign(event, { values: unpacked(event.trace)[0], row: rowOf(event) });
const wholeStack = stackOf(events.filter((event) => event.weight));
// Only the rows near the screen are drawn, so that hundreds open at once.
const watcher = new IntersectionObserver((seen) => seen.forEach((item) => item.isIntersecting && drawRow(item.target.event)), { rootMargin: "600px" });
function layOut() {
  watcher.disconnect();
  events.forEach((event) => watcher.observe(event.row));
  update();
}
adopt(recalled());
sort();
layOut();
window.onresize = layOut;
