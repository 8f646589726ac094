"use strict";
// Everything from the worker enters the page through textContent, never as markup.

const COLOURS = ["#2a78d6", "#e8710a", "#1a9e6e", "#c2438f", "#8064d4", "#a58a00", "#1197b0", "#d94444"];
const byId = (id) => document.getElementById(id);
let page = 0;
let requests = 0;

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function keyed(tag, text, index) {
  const node = element(tag, text, "key");
  node.style.setProperty("--key", COLOURS[index]);
  return node;
}

function draw(svg, tag, attributes, text = "") {
  const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
}

// Cells that did not change are left alone, so that a TLE stays selected while it is copied.
function fill(id, rows, empty) {
  const body = byId(id);
  const blank = Object.assign(element("td", empty), { colSpan: 8 });
  const wanted = rows.length ? rows : [[blank]];
  while (body.rows.length > wanted.length) body.deleteRow(-1);
  wanted.forEach((cells, index) => {
    const row = body.rows[index] ?? body.insertRow();
    while (row.cells.length > cells.length) row.deleteCell(-1);
    cells.forEach((cell, column) => {
      const node = cell instanceof Node ? cell : element("td", cell);
      if (!row.cells[column]) row.append(node);
      else if (!row.cells[column].isEqualNode(node)) row.cells[column].replaceWith(node);
    });
  });
}

function duration(seconds) {
  const size = Math.abs(seconds);
  const [per, unit] = size < 120 ? [1, "s"] : size < 7200 ? [60, "min"] : size < 172800 ? [3600, "h"] : [86400, "d"];
  return `${Math.round(seconds / per)} ${unit}`;
}

function distance(metres) {
  if (metres === null) return "–";
  return metres < 1000 ? `${metres.toFixed(0)} m` : `${+(metres / 1000).toFixed(1)} km`;
}

function showVerdict(level, text) {
  Object.assign(byId("verdict"), { className: level, textContent: text });
  document.title = level === "good" ? "tlecast" : `(!) tlecast: ${text}`;
}

function judge({ status, now, total, old, with_warnings: warned, rejects }) {
  const down = status.feeds.filter((feed) => feed.state !== "connected").length;
  const since = (time) => (Date.parse(`${now}Z`) - Date.parse(`${time}Z`)) / 1000;
  const faults = [
    since(status.time) > 30 + status.interval_s && "The worker has stalled",
    status.feed_silent && "The feed is silent",
    status.store !== "ok" && `The store is failing: ${status.store}`,
  ].filter(Boolean);
  const doubts = [
    down > 0 && `${down} of ${status.feeds.length} feeds not connected`,
    total === 0 && "No TLEs yet",
    old > 0 && `${old} of ${total} TLEs over two days old`,
    warned > 0 && `${warned} of ${total} TLEs with warnings`,
    rejects.length > 0 && since(rejects[0].time) < 600 && "Input rejected in the last ten minutes",
  ].filter(Boolean);
  showVerdict(faults.length ? "bad" : doubts.length ? "warn" : "good", [...faults, ...doubts].join(" · ") || "All is well");
}

function showFacts({ status, total }) {
  const facts = [
    ...status.feeds.map((feed) => [`Feed ${feed.endpoint}`, feed.state, feed.state === "connected" ? "good" : "warn"]),
    ["Last input", status.feed_age_s === null ? "none" : `${duration(status.feed_age_s)} ago`, status.feed_silent ? "bad" : ""],
    ["Satellites", total],
    ["States", status.counters.states],
    ["Rejects", status.counters.rejects],
    ["Refining", status.waiting],
    ["Forecast", status.forecast ? "on" : "off"],
    ["Up", duration(status.uptime_s)],
  ];
  byId("facts").replaceChildren(...facts.map(([name, value, level]) => {
    const box = element("div");
    box.append(element("dt", name), element("dd", value, level));
    return box;
  }));
}

function showSatellites({ satellites, matching, pages }) {
  fill("satellites", satellites.map((one) => [
    one.norad_id, one.name ?? "", one.kind, element("td", duration(one.age_s), one.old ? "warn" : ""),
    distance(one.max_m), distance(one.miss_m), element("td", one.warnings.join(", "), "warn"),
    element("td", one.line1 ? `${one.line1}\n${one.line2}` : "no lines: configure an alias", "lines"),
  ]), "No satellites");
  byId("count").textContent = `${matching} satellites, page ${page + 1} of ${Math.max(pages, 1)}`;
  byId("previous").disabled = page === 0;
  byId("next").disabled = page + 1 >= pages;
}

function plotMisses({ satellites }) {
  const svg = byId("misses");
  const series = satellites.filter((one) => one.misses.length);
  svg.replaceChildren();
  byId("legend").replaceChildren(...series.map((one, index) => keyed("li", one.name ?? one.norad_id, index)));
  if (!series.length) return draw(svg, "text", { x: 10, y: 20 }, "A miss is known from a satellite's second state on.");

  const points = series.flatMap((one) => one.misses);
  const decade = (metres) => Math.log10(Math.max(metres, 1));
  const [first, last] = [Math.min, Math.max].map((pick) => pick(...points.map(([time]) => time)));
  const low = Math.floor(Math.min(...points.map(([, metres]) => decade(metres))));
  const high = Math.max(low + 1, Math.ceil(Math.max(...points.map(([, metres]) => decade(metres)))));
  const x = (time) => 62 + (488 * (time - first)) / (last - first || 1);
  const y = (power) => 205 - (195 * (power - low)) / (high - low);
  for (let power = low; power <= high; power++) {
    draw(svg, "path", { class: "grid", d: `M58 ${y(power)}H554` });
    draw(svg, "text", { x: 54, y: y(power) + 4, "text-anchor": "end" }, distance(10 ** power));
  }
  for (const [time, at, anchor] of [[first, 62, "start"], [(first + last) / 2, 306, "middle"], [last, 550, "end"]]) {
    draw(svg, "text", { x: at, y: 223, "text-anchor": anchor }, new Date(time).toISOString().slice(5, 16).replace("T", " "));
  }
  series.forEach((one, index) => {
    const places = one.misses.map(([time, metres]) => [x(time), y(decade(metres))]);
    draw(svg, "polyline", { class: "trace", stroke: COLOURS[index], points: places.join(" ") });
    for (const [cx, cy] of places) draw(svg, "circle", { cx, cy, r: 2.2, fill: COLOURS[index] });
  });
}

function showPasses({ passes, status, now }) {
  const svg = byId("sky");
  const place = ([azimuth, elevation]) => {
    const [radius, angle] = [(95 * (90 - elevation)) / 90, (azimuth * Math.PI) / 180];
    return [radius * Math.sin(angle), -radius * Math.cos(angle)];
  };
  svg.replaceChildren();
  for (const r of [95, 63.3, 31.7]) draw(svg, "circle", { class: "grid", r });
  draw(svg, "path", { class: "grid", d: "M-95 0H95M0 -95V95" });
  [..."NESW"].forEach((letter, quarter) => {
    const [x, y] = place([90 * quarter, -9]);
    draw(svg, "text", { x, y: y + 4, "text-anchor": "middle" }, letter);
  });
  passes.forEach(({ track }, index) => {
    const [cx, cy] = place(track[0]);
    draw(svg, "polyline", { class: "trace", stroke: COLOURS[index], points: track.map(place).join(" ") });
    draw(svg, "circle", { cx, cy, r: 3, fill: COLOURS[index] });
  });
  fill("passes", passes.map((one, index) => [
    keyed("td", one.name, index), one.station, one.start <= now ? element("td", "now", "good") : one.start.slice(11, 16),
    one.stop.slice(11, 16), `${one.max_elevation_deg.toFixed(0)}°`, distance(one.max_m),
  ]), status.stations.length ? "No passes ahead" : "No station is configured");
}

async function refresh() {
  const request = ++requests;
  let data;
  try {
    const query = new URLSearchParams({ q: byId("search").value.trim(), page });
    data = await (await fetch(`overview.json?${query}`, { signal: AbortSignal.timeout(8000) })).json();
  } catch {
    return showVerdict("bad", "The worker does not answer; what follows is out of date");
  }
  if (request !== requests) return;
  page = data.page;
  byId("clock").textContent = `${data.now.slice(0, 19).replace("T", " ")} UTC`;
  for (const show of [judge, showFacts, showSatellites, plotMisses, showPasses]) show(data);
  fill("rejects", data.rejects.map((one) => [one.time.slice(0, 19), one.norad_id ?? "", one.code, one.message]), "None");
}

function turnTo(wanted) {
  page = Math.max(wanted, 0);
  refresh();
}

byId("search").addEventListener("input", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(page - 1));
byId("next").addEventListener("click", () => turnTo(page + 1));
(async function keepFresh() {
  await refresh().finally(() => setTimeout(keepFresh, 2000));
})();
