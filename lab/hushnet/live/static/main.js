// Asks for the next snapshot only when the last one is drawn, so a slow browser just asks less.
import { drawCharts, loadPlotly } from "./charts.js";
import { byId, write } from "./dom.js";
import { preferred, showRoster } from "./roster.js";
import { showSummary } from "./summary.js";

const FORMAT = 1;
const EVERY = 150; // ms
const RETRY = 1000;
const PATIENCE = 5000;

let sensors = [];
let followed = null; // the sensor on show until the reader chooses one
let drawn = "";
let shown = null;
let frozen = false;

class Refused extends Error {}

const chosen = () => new URLSearchParams(location.hash.slice(1)).get("sensor");

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE) });
  const text = await response.text();
  if (!response.ok) throw new Refused(text);
  return text; // empty while the observer has nothing ready
}

function current() {
  const statusOf = (name) => sensors.find(([each]) => each === name)?.[1];
  if (statusOf(chosen())) return chosen();
  followed = preferred(sensors, followed);
  return followed;
}

async function fetchSnapshot() {
  const list = await get("api/sensors");
  if (!list) return "";
  const content = JSON.parse(list);
  if (content.format !== FORMAT) throw new Refused("The observer has been upgraded. Reload this page.");
  sensors = content.sensors;
  const name = current();
  if (!name) return null;
  const query = new URLSearchParams({ channel: byId("channel").value || 0, state: byId("state").value || 0 });
  return get(`api/sensors/${encodeURIComponent(name)}?${query}`);
}

function notify(text) {
  write(byId("notice"), text);
  byId("notice").hidden = !text;
}

function showConnection(text, { live = false, stale = false } = {}) {
  write(byId("connection"), text);
  byId("connection").classList.toggle("live", live);
  document.body.classList.toggle("stale", stale);
}

async function show(text) {
  showConnection("Live", { live: true });
  showRoster(sensors, current());
  if (text === drawn || text === "") {
    if (!drawn) notify("Waiting for the observer to start.");
    return;
  }
  const snapshot = text ? JSON.parse(text) : { problem: "Waiting for a sensor to connect." };
  drawn = text;
  shown = snapshot.problem ? null : snapshot;
  notify(snapshot.problem ?? "");
  byId("sensor").hidden = !shown;
  if (shown) {
    showSummary(shown);
    await drawCharts(shown);
  } else {
    await loadPlotly();
  }
}

async function update() {
  let text;
  try {
    text = await fetchSnapshot();
  } catch (error) {
    drawn = "lost";
    showConnection("Reconnecting", { stale: true });
    const lost = "The observer does not answer. What you see may be out of date; the page keeps trying.";
    notify(error instanceof Refused ? error.message : lost);
    return RETRY;
  }
  if (!frozen) await show(text);
  return EVERY;
}

async function loop() {
  let pause = EVERY;
  try {
    if (!frozen && !document.hidden) pause = await update();
  } finally {
    setTimeout(loop, pause);
  }
}

function freeze(wanted) {
  frozen = wanted;
  byId("freeze").setAttribute("aria-pressed", frozen);
  if (frozen) showConnection("Frozen; the run goes on");
}

byId("freeze").addEventListener("click", () => freeze(!frozen));
byId("search").addEventListener("input", () => showRoster(sensors, current()));
for (const id of ["channel", "state"]) byId(id).addEventListener("change", () => freeze(false));
addEventListener("hashchange", () => freeze(false));
addEventListener("resize", () => shown && drawCharts(shown));
loop();
