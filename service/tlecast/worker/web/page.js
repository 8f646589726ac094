"use strict";
// Everything from the worker enters the page as text, never as markup. The verdict is the worker's own.

// None is the red of a fault, and each shows on white and on the dark page.
const COLOURS = ["#2a78d6", "#d96a0a", "#14946a", "#c2438f", "#8064d4", "#98800a", "#1191a8", "#9c6644", "#66788c", "#5f9410"];
const HEADLINES = { ok: "All is well", warning: "Needs attention", critical: "Act now" };
const METHODS = { point: "point TLE", history: "fit to past states", forecast: "numerical forecast", ephemeris: "fit to its rows" };
const SOURCES = { state: "State of", table: "Table to", table_end: "Table's end," };
const REFRESH_MS = 2000;
const PATIENCE_MS = 8000;
const LISTED_BURNS = 3;

const byId = (id) => document.getElementById(id);
const colourOf = (satellite) => COLOURS[satellite.colour % COLOURS.length];
const millisecondsOf = (time) => Date.parse(`${time.slice(0, 23)}Z`);
const minuteOf = (time) => time.slice(0, 16).replace("T", " ");
let page = 0;
let requests = 0;
let shown = null; // The last answer, and when it came.

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child !== null));
  return node;
}

const cell = (...children) => element("td", "", ...children);
const small = (text) => element("small", "", text);
// The worker puts commands and settings between backticks.
const prose = (text) => text.split("`").map((part, index) => (index % 2 ? element("code", "", part) : part));

function keyed(satellite, text) {
  const node = element("span", "key", text);
  node.style.setProperty("--key", colourOf(satellite));
  return node;
}

function draw(svg, tag, attributes, text = "") {
  const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
}

// Nodes that did not change are left alone, so that a TLE stays selected and a screen reader does not repeat itself.
function update(parent, nodes) {
  while (parent.children.length > nodes.length) parent.lastElementChild.remove();
  nodes.forEach((node, index) => {
    if (!parent.children[index]) parent.append(node);
    else if (!parent.children[index].isEqualNode(node)) parent.children[index].replaceWith(node);
  });
}

const columnsOf = (id) => [...byId(`${id}-columns`).querySelectorAll("dt")];

function writeHeadings(id) {
  const headings = columnsOf(id).map((term) =>
    Object.assign(element("th", "", term.textContent), { title: term.nextElementSibling.textContent.trim() }));
  byId(id).previousElementSibling.append(element("tr", "", ...headings));
}

function fill(id, rows, empty) {
  const [body, columns] = [byId(id), columnsOf(id)];
  for (const cells of rows) cells.forEach((node, column) => (node.dataset.label = columns[column].textContent));
  const wanted = rows.length ? rows : [[Object.assign(cell(empty), { colSpan: columns.length })]];
  while (body.rows.length > wanted.length) body.deleteRow(-1);
  wanted.forEach((cells, index) => update(body.rows[index] ?? body.insertRow(), cells));
}

function duration(seconds) {
  const size = Math.abs(seconds);
  const [per, unit] = size < 120 ? [1, "s"] : size < 7200 ? [60, "min"] : size < 172800 ? [3600, "h"] : [86400, "d"];
  return `${Math.round(seconds / per)} ${unit}`;
}

function countdown(milliseconds) {
  const seconds = Math.ceil(milliseconds / 1000);
  const padded = (number) => String(Math.floor(number)).padStart(2, "0");
  return `${Math.floor(seconds / 3600)}:${padded((seconds / 60) % 60)}:${padded(seconds % 60)}`;
}

// A bound is rounded up, so that it stays a bound.
function twoDigits(value, round) {
  const step = 10 ** (Math.floor(Math.log10(value || 1)) - 1);
  return Number((round(value / step) * step).toPrecision(2));
}

function distance(metres, round = Math.round) {
  if (metres === null) return "–";
  return metres < 1000 ? `${round(metres)} m` : `${twoDigits(metres / 1000, round).toLocaleString("en")} km`;
}

const bound = (metres) => (metres === null ? "unknown" : distance(metres, Math.ceil));

function showVerdict({ level, summary, findings }) {
  byId("verdict").className = level;
  if (byId("headline").textContent !== HEADLINES[level]) byId("headline").textContent = HEADLINES[level];
  update(byId("findings"), findings.map((one) =>
    element("li", "", element("b", one.level, one.text), " ", ...prose(one.advice))));
  document.title = level === "ok" ? "tlecast" : `(!) tlecast: ${summary}`;
}

function showFacts({ status, total }) {
  const fact = (name, value, level = "", className = "") =>
    element("div", className, element("dt", "", name), element("dd", level, value));
  update(byId("facts"), [
    ...status.feeds.map((feed) => fact(`Feed ${feed.endpoint}`, feed.state, feed.state === "connected" ? "ok" : "warning", "feed")),
    fact("Last input", status.feed_age_s === null ? "none" : `${duration(status.feed_age_s)} ago`, status.feed_silent ? "critical" : ""),
    fact("Satellites", total),
    ...(status.public_tles ? [fact("Public TLEs, no bounds", status.public_tles)] : []),
    fact("Running for", duration(status.uptime_s)),
    fact("Inputs", status.counters.states),
    fact("Rejects", status.counters.rejects),
    fact("Holds", status.counters.holds),
    fact("Refining", status.waiting),
    fact("Forecast", status.forecast ? "on" : "off"),
    fact("Store", status.store === "ok" ? "ok" : "failing", status.store === "ok" ? "" : "critical"),
  ]);
}

function nameCell(satellite) {
  const level = satellite.troubles[0]?.level ?? "ok";
  const below = element("small", "", satellite.name && `${satellite.norad_id} · `, element("b", level, level));
  return element("td", "name", keyed(satellite, satellite.name ?? satellite.norad_id), below);
}

function findingsCell({ troubles, warnings }) {
  const lines = troubles.map((one) => element("div", "", element("b", one.level, one.text), ...prose(one.detail ? `. ${one.detail}` : "")));
  return element("td", "prose", ...lines, warnings.length ? small(`TLE warnings: ${warnings.join(", ")}`) : null);
}

const speed = (metresPerSecond, digits = 3) => +metresPerSecond.toPrecision(digits);

function burnSeen({ after, before, along_track_m_s: achieved, sigma_m_s: sigma, planned_m_s: planned }) {
  const [from, to] = [after, before ?? after].map((time) => minuteOf(time).slice(5));
  const when = before === null ? `since ${from}` : from === to ? from : `${from} to ${to}`;
  const plan = planned === null ? "not planned" : `planned ${speed(planned)} m/s`;
  return element("div", "", when, small(`${plan}, achieved ${speed(achieved)} ± ${speed(sigma, 2)} m/s`));
}

function burnsCell({ burns, burns_seen: seen }, now) {
  const lines = burns.slice(0, LISTED_BURNS).map((burn) => {
    const size = burn.delta_v_m_s === null ? "orbit changes" : `${speed(burn.delta_v_m_s)} m/s`;
    const seconds = (millisecondsOf(burn.epoch) - millisecondsOf(now)) / 1000;
    const parts = [burn.duration_s ? `${size} over ${duration(burn.duration_s)}` : size, seconds > 0 ? `in ${duration(seconds)}` : "unconfirmed"];
    return element("div", "", minuteOf(burn.epoch).slice(5), small(parts.join(", ")));
  });
  if (burns.length > LISTED_BURNS) lines.push(small(`and ${burns.length - LISTED_BURNS} more`));
  lines.unshift(...seen.slice(-LISTED_BURNS).map(burnSeen));
  if (seen.length > LISTED_BURNS) lines.unshift(small(`${seen.length - LISTED_BURNS} earlier, then`));
  return lines.length ? cell(...lines) : cell("none");
}

function showSatellites({ satellites, matching, pages, now }) {
  fill("satellites", satellites.map((one) => {
    const age = one.troubles.find(({ code }) => ["expired", "silent", "old"].includes(code));
    const source = one.source ? `${SOURCES[one.source.from]} ${minuteOf(one.source.time).slice(5)}` : "Evidence dated ahead";
    const until = one.valid_until && small(`${one.valid_until < now ? "ended" : "to"} ${minuteOf(one.valid_until).slice(5)}`);
    const assumes = one.bound_assumes && Object.assign(small("if the table is right"), { title: `It assumes that ${one.bound_assumes}.` });
    return [
      nameCell(one),
      cell(source, small(METHODS[one.kind])),
      element("td", age?.level, one.age_s < -60 ? `${duration(-one.age_s)} ahead` : duration(Math.max(one.age_s, 0))),
      cell(bound(one.error_bound_m), until, assumes),
      cell(distance(one.miss_m)),
      burnsCell(one, now),
      element("td", "lines", one.line1 ? `${one.line1}\n${one.line2}` : "no lines: configure an alias"),
      findingsCell(one),
    ];
  }), "No satellites");
  byId("count").textContent = `${matching} satellite${matching === 1 ? "" : "s"}${pages > 1 ? `, page ${page + 1} of ${pages}` : ""}`;
  Object.assign(byId("previous"), { disabled: page === 0, hidden: pages < 2 });
  Object.assign(byId("next"), { disabled: page + 1 >= pages, hidden: pages < 2 });
}

function plotMisses({ satellites }) {
  const svg = byId("misses");
  const series = satellites.filter((one) => one.misses.length);
  svg.replaceChildren();
  update(byId("legend"), series.map((one) => element("li", "", keyed(one, one.name ?? one.norad_id))));
  if (!series.length) return draw(svg, "text", { x: 0, y: 20 }, "A miss is known from a satellite's second state on.");

  const [left, right, top, bottom] = [62, svg.clientWidth - 4, 8, svg.clientHeight - 22];
  const points = series.flatMap((one) => one.misses);
  const decade = (metres) => Math.log10(Math.max(metres, 1));
  const [first, last] = [Math.min, Math.max].map((pick) => pick(...points.map(([time]) => time)));
  const low = Math.floor(Math.min(...points.map(([, metres]) => decade(metres))));
  const high = Math.max(low + 1, Math.ceil(Math.max(...points.map(([, metres]) => decade(metres)))));
  const x = (time) => left + ((right - left) * (time - first)) / (last - first || 1);
  const y = (power) => bottom - ((bottom - top) * (power - low)) / (high - low);
  for (let power = low; power <= high; power++) {
    draw(svg, "path", { class: "grid", d: `M${left} ${y(power)}H${right}` });
    draw(svg, "text", { x: left - 6, y: y(power) + 4, "text-anchor": "end" }, distance(10 ** power));
  }
  for (const [time, anchor] of last > first ? [[first, "start"], [(first + last) / 2, "middle"], [last, "end"]] : [[first, "start"]]) {
    draw(svg, "text", { x: x(time), y: bottom + 18, "text-anchor": anchor }, minuteOf(new Date(time).toISOString()).slice(5));
  }
  for (const one of series) {
    const places = one.misses.map(([time, metres]) => [x(time), y(decade(metres))]);
    draw(svg, "polyline", { class: "trace", stroke: colourOf(one), points: places.join(" ") });
    for (const [cx, cy] of places) draw(svg, "circle", { cx, cy, r: 2.2, fill: colourOf(one) });
  }
}

function plotSky({ passes }) {
  const svg = byId("sky");
  const horizon = 95;
  const place = ([azimuth, elevation]) => {
    const [radius, angle] = [(horizon * (90 - elevation)) / 90, (azimuth * Math.PI) / 180];
    return [radius * Math.sin(angle), -radius * Math.cos(angle)];
  };
  svg.replaceChildren();
  for (const thirds of [1, 2, 3]) draw(svg, "circle", { class: "grid", r: (horizon * thirds) / 3 });
  draw(svg, "path", { class: "grid", d: `M${-horizon} 0H${horizon}M0 ${-horizon}V${horizon}` });
  const labels = [["N", 0, -11], ["E", 90, -11], ["S", 180, -11], ["W", 270, -11], ["30°", 225, 30], ["60°", 225, 60]];
  for (const [text, ...direction] of labels) {
    const [x, y] = place(direction);
    draw(svg, "text", { x, y: y + 3 }, text);
  }
  for (const one of passes) draw(svg, "polyline", { class: "trace", stroke: colourOf(one), points: one.track.map(place).join(" ") });
  // The soonest pass is drawn last, on top.
  for (const [index, one] of [...passes.entries()].reverse()) {
    const [x, y] = place(one.track[0]);
    draw(svg, "circle", { cx: x, cy: y, r: 6, fill: colourOf(one) });
    draw(svg, "text", { class: "mark", x, y: y + 3 }, index + 1);
  }
}

function beamCell({ beam_width_deg: width, warnings, cause }) {
  if (width === null) return cell("not set");
  const half = small(`±${width / 2}°`);
  if (!warnings.includes("outside_beam")) return cell(element("span", "ok", "inside"), half);
  return cell(element("b", "warning", "may leave"), half, cause ? element("small", "cause", `because of ${cause}`) : null);
}

function showPasses({ passes, status }, now) {
  fill("passes", passes.map((one, index) => {
    const name = keyed(one, one.name);
    name.dataset.mark = index + 1;
    const [toStart, toStop] = [one.start, one.stop].map((time) => millisecondsOf(time) - now);
    const running = () => cell(element("b", "ok", "now"), small(`${countdown(toStop)} left`));
    const angle = one.error_bound_deg === null ? null : small(`${twoDigits(Math.max(one.error_bound_deg, 0.001), Math.ceil)}°`);
    return [
      element("td", "name", name),
      toStart > 0 ? cell(`in ${countdown(toStart)}`) : toStop > 0 ? running() : cell("over"),
      cell(`${minuteOf(one.start)}–${one.stop.slice(11, 16)}`),
      cell(one.station),
      cell(`${one.max_elevation_deg.toFixed(0)}°`),
      cell(bound(one.error_bound_m), angle),
      beamCell(one),
    ];
  }), status.stations.length ? "No passes ahead" : "No station is configured");
}

function showRejects({ rejects }) {
  fill("rejects", rejects.map((one) => [
    element("td", "name", one.code), cell(one.time.slice(0, 19).replace("T", " ")), cell(one.norad_id ?? "–"),
    element("td", "prose", one.state_id === null ? null : element("b", "", `${one.state_id}: `), ...prose(one.message)),
  ]), "None");
}

// The worker's clock is carried on between answers, since this computer's may be wrong.
function tick() {
  if (!shown) return;
  const now = millisecondsOf(shown.data.now) + performance.now() - shown.at;
  byId("clock").textContent = `${new Date(now).toISOString().slice(0, 19).replace("T", " ")} UTC`;
  showPasses(shown.data, now);
}

async function refresh() {
  const request = ++requests;
  try {
    const query = new URLSearchParams({ q: byId("search").value.trim(), page });
    const data = await (await fetch(`overview.json?${query}`, { signal: AbortSignal.timeout(PATIENCE_MS) })).json();
    if (request !== requests) return;
    showVerdict(data.verdict);
    [page, shown] = [data.page, { data, at: performance.now() }];
    for (const show of [tick, showFacts, showSatellites, plotMisses, plotSky, showRejects]) show(data);
    document.querySelector("main").className = "";
  } catch (error) {
    console.error(error);
    const text = "The worker does not answer";
    showVerdict({ level: "critical", summary: text, findings: [{ level: "critical", text, advice: "What follows is out of date." }] });
    document.querySelector("main").className = "stale";
  }
}

function turnTo(wanted) {
  page = Math.max(wanted, 0);
  refresh();
}

for (const id of ["passes", "satellites", "rejects"]) writeHeadings(id);
byId("search").addEventListener("input", () => turnTo(0));
byId("previous").addEventListener("click", () => turnTo(page - 1));
byId("next").addEventListener("click", () => turnTo(page + 1));
setInterval(tick, 500);
(async function keepFresh() {
  await refresh().finally(() => setTimeout(keepFresh, REFRESH_MS));
})();
