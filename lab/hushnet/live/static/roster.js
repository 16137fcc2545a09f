// The list of sensors. Each is [name, status, confirmed steps].
import { byId, counted, fromTemplate, resize, write, writeStatus } from "./dom.js";

const LISTED = 60;
const SEARCH_FROM = 13;
const RANK = { overdue: 0, failed: 0, talking: 1, asleep: 1, offline: 2, finished: 2 };
const collator = new Intl.Collator("en", { numeric: true });

const isActive = ([, status]) => status === "talking" || status === "asleep";

// Stay with a sensor unless its run is over and another's is under way.
export function preferred(sensors, followed) {
  const same = sensors.find(([name]) => name === followed);
  if (same && RANK[same[1]] < RANK.finished) return followed;
  return (sensors.find(isActive) ?? same ?? sensors.at(-1))?.[0];
}

export function showRoster(sensors, current) {
  byId("roster").hidden = sensors.every(([name]) => name === current);
  const search = byId("search");
  search.hidden = sensors.length < SEARCH_FROM;
  const wanted = search.hidden ? "" : search.value.trim().toLowerCase();
  const found = sensors.filter(([name, status]) => name.toLowerCase().includes(wanted) || status === wanted);
  // A short list keeps its order. In a long one, overdue and failed sensors come first.
  const rank = ([, status]) => (search.hidden ? 0 : RANK[status]);
  const listed = found.sort((a, b) => rank(a) - rank(b) || collator.compare(a[0], b[0])).slice(0, LISTED);

  const counts = Object.keys(RANK)
    .map((status) => [status, sensors.filter((each) => each[1] === status).length])
    .filter(([, count]) => count)
    .map(([status, count]) => `${counted(count)} ${status}`);
  const part = listed.length < sensors.length ? ` (${listed.length} listed)` : "";
  write(byId("census"), `${counted(sensors.length)} sensor${sensors.length === 1 ? "" : "s"}${part}: ${counts.join(", ")}`);

  byId("sensors").style.setProperty("--longest-name", Math.max(0, ...listed.map(([name]) => name.length)));
  resize(byId("sensors"), listed.length, newEntry).forEach((entry, index) => {
    const [name, status, steps] = listed[index];
    const button = entry.firstElementChild;
    button.value = name;
    button.title = `${name}: ${counted(steps)} steps confirmed`;
    button.setAttribute("aria-current", name === current);
    write(entry.querySelector(".name"), name);
    writeStatus(entry.querySelector(".status"), status);
  });
}

function newEntry() {
  const entry = fromTemplate("entry");
  const button = entry.firstElementChild;
  button.addEventListener("click", () => {
    location.hash = new URLSearchParams({ sensor: button.value });
  });
  return entry;
}
