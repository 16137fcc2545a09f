// Everything about one sensor that is words and figures.
import { announce, byId, counted, fromTemplate, resize, write, writeStatus } from "./dom.js";

const CARDS = {
  samples: "Samples sent",
  bytes: "Bytes, up and down",
  radio: "Radio on",
  energy: "Energy",
  battery: "Projected battery life",
  error: "State RMSE",
};

const NO_REPORT = "With no report, the filter can only predict.";
const OVERDUE = "This sensor is overdue, so its silence proves nothing. Since its last report the estimate is prediction alone.";

export function showSummary(snapshot) {
  const { settings, summary } = snapshot;
  document.title = `${snapshot.name} · hushnet live`;
  offer(byId("channel"), snapshot.channels);
  offer(byId("state"), snapshot.states);
  write(byId("idea"), settings.idea);
  write(byId("verdict"), snapshot.verdict || "No step is confirmed yet.");
  write(byId("strategy"), settings.strategy);
  write(byId("rival"), snapshot.baseline);
  const earlier = snapshot.earlier_failure;
  announce(byId("failure"), earlier ? `This run failed before, and its sensor joined again. The failure was: ${earlier}` : "");
  write(byId("event-label"), settings.delta ? "event: left its box" : "sample sent");
  write(byId("name"), snapshot.name);
  writeStatus(byId("status"), snapshot.status);
  write(byId("progress"), `${counted(summary.steps)} steps confirmed`);
  write(byId("folder"), snapshot.folder);
  write(byId("settings"), [
    `model ${settings.model}`,
    settings.estimator,
    settings.every ? `one sample in ${counted(settings.every)} sent` : `Δ = ${Number(snapshot.channels[byId("channel").value].delta.toPrecision(4))}`,
    `a sample every ${Number(settings.sample_time.toPrecision(4))} s`,
    `radio ${settings.radio}`,
    ...settings.link,
  ].join(" · "));
  write(byId("estimate-note"), snapshot.status === "overdue" ? NO_REPORT : settings.silence);
  write(byId("radio-note"), [snapshot.radio && settings.waking, snapshot.delay, snapshot.budgets, snapshot.life].filter(Boolean).join(" "));

  const keys = Object.keys(CARDS);
  resize(byId("cards"), keys.length, () => fromTemplate("card")).forEach((card, index) => {
    fillCard(card, keys[index], snapshot);
  });

  const warnings = [snapshot.status === "overdue" && OVERDUE, ...snapshot.warnings].filter(Boolean);
  resize(byId("warnings"), warnings.length, () => document.createElement("li")).forEach((item, index) => {
    write(item, warnings[index]);
  });
}

function offer(select, choices) {
  select.hidden = choices.length < 2;
  resize(select, choices.length, () => new Option("", select.length)).forEach((option, index) => {
    write(option, choices[index].title);
  });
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
  const agesFirst = key === "battery" && snapshot.summary.life_limited_by === "cell";
  write(part(".change"), comparable && !agesFirst ? `${["−", "±", "+"][Math.sign(change) + 1]}${counted(Math.abs(change))}%` : "");
  const gain = key === "battery" ? change : -change;
  part(".change").className = `change ${gain > 0 ? "better" : gain < 0 ? "worse" : ""}`;
  const longest = comparable ? Math.max(ours.value, theirs.value) : Infinity; // hide both bars if one is unknown
  part(".ours").style.width = `${(100 * ours.value) / longest}%`;
  part(".theirs").style.width = `${(100 * theirs.value) / longest}%`;
  write(part(".against"), agesFirst && ours.text === theirs.text ? "the cell ages first" : against(key, ours, theirs, snapshot));
}

function against(key, ours, theirs, snapshot) {
  if (ours.value === null) return "unknown";
  const missing = key === "samples" && snapshot.summary.samples_missing;
  if (missing) return `against ${theirs.text}, with ${counted(missing)} more missing`;
  if (theirs.value !== null) return `against ${theirs.text}`;
  return snapshot.summary.complete || snapshot.status === "failed" ? "nothing to compare with" : "compared at the end";
}
