// Asks for the next snapshot only when the last one is drawn, so a slow browser just asks less.
import { drawCharts, loadPlotly } from "./charts.js";
import { announce, byId, write } from "./dom.js";
import { showNetwork } from "./network.js";
import { preferred, showRoster } from "./roster.js";
import { showSummary } from "./summary.js";

const FORMAT = 1;
const EVERY = 150; // ms
const RETRY = 1000;
const PATIENCE = 5000;

const UNANSWERED = "The observer does not answer. What you see may be out of date; the page keeps trying.";
const STOPPED = "The observer has stopped, and this is how it left its runs. The page goes on when it is started again.";
const FATES = { finished: "has finished", failed: "has failed", offline: "has stopped", overdue: "is overdue" };

let observer = { sensors: [], commands: [], stopped: false }; // as last heard
let answers = true;
let followed = null; // the sensor on show until the reader chooses one
let drawn = "";
let shown = null;
let frozen = false;

class Refused extends Error {}

const chosen = () => new URLSearchParams(location.hash.slice(1)).get("sensor");
const statusOf = (name) => observer.sensors.find(([each]) => each === name)?.[1];

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE) });
  const text = await response.text();
  if (!response.ok) throw new Refused(text);
  return text; // empty while the observer has nothing ready
}

function current() {
  followed = chosen() || preferred(observer.sensors, followed);
  return followed;
}

// The snapshot's JSON, or "" if there is nothing new to show.
async function fetchSnapshot() {
  const list = await get("api/sensors");
  if (!list) return "";
  const content = JSON.parse(list);
  if (content.format !== FORMAT) throw new Refused("The observer has been upgraded. Reload this page.");
  observer = content;
  if (frozen) return "";
  const name = current();
  if (statusOf(name)) return get(`api/sensors/${encodeURIComponent(name)}`);
  const absent = `This observer has no sensor called “${name}”. It will appear here if it connects.`;
  return JSON.stringify({ problem: chosen() ? absent : "Waiting for a sensor to connect." });
}

function showConnection() {
  const fate = FATES[statusOf(shown?.name)];
  const run = answers || observer.stopped ? `the run ${fate ?? "goes on"}` : "the observer does not answer";
  const link = observer.stopped ? "Stopped" : answers ? "Live" : "Reconnecting";
  write(byId("connection"), frozen ? `Frozen; ${run}` : link);
  byId("connection").classList.toggle("live", !frozen && link === "Live");
  document.body.classList.toggle("stale", !frozen && link === "Reconnecting");
  document.body.classList.toggle("frozen", frozen);
  write(byId("freeze"), frozen ? "Resume" : "Freeze");
  byId("freeze").disabled = !shown;
}

async function redraw() {
  if (!shown) return;
  showSummary(shown);
  showNetwork(shown);
  await drawCharts(shown);
}

async function show(text) {
  showRoster(observer.sensors, current());
  byId("connect").hidden = !observer.commands.length;
  write(byId("commands"), observer.commands.join("\n").replace("tcp://HOST:", `tcp://${location.hostname}:`));
  if (text === drawn || text === "") {
    if (!drawn) announce(byId("notice"), "Waiting for the observer to start.");
    return;
  }
  const snapshot = JSON.parse(text);
  drawn = text;
  shown = snapshot.problem ? null : snapshot;
  announce(byId("notice"), snapshot.problem ?? "");
  byId("sensor").hidden = !shown;
  if (!shown) document.title = "hushnet live";
  showConnection();
  await (shown ? redraw() : loadPlotly());
}

async function update() {
  let text = "";
  try {
    text = await fetchSnapshot();
    answers = true;
  } catch (error) {
    answers = false;
    drawn = "lost";
    const why = error instanceof Refused ? error.message : observer.stopped ? STOPPED : UNANSWERED;
    if (!frozen) announce(byId("notice"), why);
  }
  showConnection();
  if (answers && !frozen) await show(text);
  return answers ? EVERY : RETRY;
}

async function loop() {
  let pause = EVERY;
  try {
    if (!document.hidden) pause = await update();
  } finally {
    setTimeout(loop, pause);
  }
}

function freeze(wanted) {
  frozen = wanted;
  showConnection();
}

byId("freeze").addEventListener("click", () => freeze(!frozen));
byId("search").addEventListener("input", () => showRoster(observer.sensors, frozen ? shown.name : current()));
for (const id of ["channel", "state"]) byId(id).addEventListener("change", redraw);
addEventListener("hashchange", () => freeze(false));
addEventListener("resize", redraw);
loop();
