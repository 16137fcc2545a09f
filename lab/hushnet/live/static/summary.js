// Everything about one sensor that is words and figures.
import { byId, counted, fromTemplate, resize, write, writeStatus } from "./dom.js";

const CARDS = {
  samples: "Samples sent",
  bytes: "Bytes, up and down",
  radio: "Radio on",
  energy: "Energy",
  battery: "Projected battery life",
  error: "State RMSE",
};

const SLEEPS = "While samples stay inside their boxes the sensor’s radio sleeps, and the observer still tracks the state.";
const IDEAS = {
  precomputation: byId("idea").textContent,
  "send-on-delta": `Each box is centred on the last sample sent. ${SLEEPS}`,
  "local predictor": `The sensor predicts each box with a small model from the observer. ${SLEEPS}`,
  "periodic downlink": "The observer sends one box a step, and the sensor wakes to hear it. It sends a sample only if that falls outside its box.",
  "send everything": "This run has no silence: the sensor sends every sample, which is what the other strategies are measured against.",
};

const NOTES = {
  estimate: {
    usual: "A silent step tells the filter something: the sample lay in its box.",
    overdue: "With no report, the filter can only predict.",
  },
  radio: { precomputation: "The radio wakes only for an event, and then fetches the next boxes." },
};

const OVERDUE = "This sensor is overdue, so its silence proves nothing. Since its last report the estimate is prediction alone.";

export function showSummary(snapshot) {
  const { settings, summary } = snapshot;
  document.title = `${snapshot.name} · hushnet live`;
  write(byId("idea"), IDEAS[settings.strategy] ?? SLEEPS);
  write(byId("verdict"), snapshot.verdict || "No step is confirmed yet.");
  write(byId("strategy"), settings.strategy);
  const estimated = settings.lossy ? " (estimated, on a perfect link)" : " (estimated)";
  write(byId("rival"), `sending everything${snapshot.estimated ? estimated : ""}`);
  write(byId("event-label"), settings.delta ? "event: left its box" : "sample sent");
  write(byId("name"), snapshot.name);
  writeStatus(byId("status"), snapshot.status);
  write(byId("progress"), `${counted(summary.steps)} steps confirmed`);
  write(byId("folder"), snapshot.folder);
  write(byId("settings"), [
    `model ${settings.model}`,
    `${counted(settings.particles)} particles`,
    `Δ = ${Number(settings.delta.toPrecision(4))}`,
    `a sample every ${Number(settings.sample_time.toPrecision(4))} s`,
    `radio ${settings.radio}`,
  ].join(" · "));
  write(byId("estimate-note"), NOTES.estimate[snapshot.status] ?? (settings.delta ? NOTES.estimate.usual : ""));
  write(byId("radio-note"), (snapshot.radio && NOTES.radio[settings.strategy]) || "");
  offer(byId("channel"), settings.channels, "channel");
  offer(byId("state"), settings.states, "state");

  const keys = Object.keys(CARDS);
  resize(byId("cards"), keys.length, () => fromTemplate("card")).forEach((card, index) => {
    fillCard(card, keys[index], snapshot);
  });

  const warnings = [snapshot.status === "overdue" && OVERDUE, ...snapshot.warnings].filter(Boolean);
  resize(byId("warnings"), warnings.length, () => document.createElement("li")).forEach((item, index) => {
    write(item, warnings[index]);
  });
}

function offer(select, count, noun) {
  select.hidden = count < 2;
  resize(select, count, () => new Option(`${noun} ${select.length}`, select.length));
}

function fillCard(card, key, snapshot) {
  const [ours, theirs] = snapshot.totals[key];
  const part = (selector) => card.querySelector(selector);
  const comparable = ours.value !== null && theirs.value > 0;
  const change = comparable ? Math.round(100 * (ours.value / theirs.value - 1)) : 0;
  const ofSignal = key === "error" && !("rmse" in snapshot.summary) && ours.value !== null;
  card.id = `total-${key}`;
  write(part("h3 span"), ofSignal ? "Signal RMSE" : CARDS[key]);
  part("em").hidden = key !== "error";
  write(part(".figure"), ours.text);
  write(part(".change"), comparable ? `${["−", "±", "+"][Math.sign(change) + 1]}${counted(Math.abs(change))}%` : "");
  const gain = key === "battery" ? change : -change;
  part(".change").className = `change ${gain > 0 ? "better" : gain < 0 ? "worse" : ""}`;
  const longest = comparable ? Math.max(ours.value, theirs.value) : Infinity; // hide both bars if one is unknown
  part(".ours").style.width = `${(100 * ours.value) / longest}%`;
  part(".theirs").style.width = `${(100 * theirs.value) / longest}%`;
  write(part(".against"), against(key, ours, theirs, snapshot));
}

function against(key, ours, theirs, snapshot) {
  if (ours.value === null) return "unknown";
  if (theirs.value !== null) return `against ${theirs.text}`;
  return snapshot.summary.complete ? "nothing to compare with" : "compared at the end";
}
