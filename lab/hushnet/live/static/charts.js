// Three Plotly charts on one axis of steps. A user's text reaches them only through `plain`.
import { byId } from "./dom.js";
import { drawMap } from "./network.js";

const BAND = 2; // standard deviations
const HISTORY = 240; // steps in a snapshot
const AHEAD = 0.28; // the share of the width that shows the future
const LONG_SILENCE = 25; // steps between events, on average
const LABEL = 64; // pixels
const LETTER = 6.2; // pixels, on average
const RADIO = { wake: "orange", transmit: "vermilion", listen: "sky", receive: "blue" };

const page = getComputedStyle(document.body);
const colour = (name, opacity = 1) =>
  page.getPropertyValue(`--${name}`).trim() + Math.round(255 * opacity).toString(16).padStart(2, "0");

// Plotly is large, so it is fetched only when the words and totals are on the screen.
let loading = null;
export function loadPlotly() {
  loading ??= new Promise((resolve) => {
    const script = Object.assign(document.createElement("script"), { src: "plotly.min.js" });
    script.onload = () => resolve(true);
    script.onerror = () => {
      loading = null;
      resolve(false);
    };
    document.head.append(script);
  });
  return loading;
}

export async function drawCharts(snapshot) {
  if (!(await loadPlotly())) return;
  const channel = snapshot.channels[byId("channel").value];
  const state = snapshot.states[byId("state").value];
  const { k: steps, ...columns } = { ...snapshot.steps, ...channel.steps, ...state.steps };
  const rows = steps.map((k, i) => ({
    k,
    confirmed: k < snapshot.summary.steps,
    ...Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[i]])),
  }));
  const frame = frameOf(snapshot, rows);
  const visible = rows.filter((row) => row.k >= frame.range[0] - 1);
  await Promise.all([
    draw("samples", frame, samplesChart(snapshot, channel, visible, frame)),
    draw("estimate", frame, estimateChart(snapshot, state, visible)),
    draw("radio", frame, radioChart(snapshot, frame)),
    drawMap(snapshot, { colour, plain, band: BAND, font: { family: page.fontFamily, size: 11, color: colour("grey") } }),
  ]);
}

// The steps on show. A sensor that stays silent for long gets a wider range.
function frameOf(snapshot, rows) {
  const running = ["asleep", "talking", "overdue"].includes(snapshot.status);
  const now = rows.at(-1)?.k ?? 0;
  const width = byId("samples").clientWidth;
  const roomy = Math.max(36, Math.round(width / 12));
  const stretch = snapshot.summary.steps > LONG_SILENCE * Math.max(snapshot.summary.events, 1) ? 3 : 1;
  const span = Math.min(stretch * roomy, HISTORY);
  const last = running ? now + Math.round(AHEAD * span) : Math.max(now, 10);
  const first = Math.max(last - span + 1, 0);
  const range = [first - 0.5, last + 0.5];
  const outages = snapshot.outages.filter(([, end]) => end > range[0]);
  return { running, now, range, outages, narrow: width < 600, stepWidth: width / (last + 1 - first), confirmed: snapshot.summary.steps };
}

function draw(id, frame, { traces, title, legend, shapes = [], annotations = [], yaxis = {} }) {
  for (const item of byId(`${id}-legend`).children) item.hidden = !legend[item.dataset.for];
  const axis = { fixedrange: true, zeroline: false, gridcolor: colour("grid") };
  const labelled = id === "radio";
  const element = byId(id);
  const present = frame.running
    ? [stripe(frame.confirmed - 0.5, frame.now + 0.5, colour("orange", 0.1)), upright(frame.now + 0.5, colour("ink"))]
    : [];
  const outages = frame.outages.map(([start, end]) => ({ ...stripe(start, end, colour("grey", 0.22)), name: "outage" }));
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { l: frame.narrow ? 42 : 52, r: 4, t: id === "samples" ? 20 : 4, b: labelled ? 34 : 4 },
    font: { family: page.fontFamily, size: 11, color: colour("grey") },
    showlegend: false,
    dragmode: false,
    hovermode: "closest",
    barmode: labelled ? "stack" : "overlay",
    xaxis: { ...axis, range: frame.range, showgrid: false, showticklabels: labelled, tickformat: ",d", title: { text: labelled ? "step" : "", standoff: 2, font: { size: 11 } } },
    yaxis: { ...axis, nticks: 6, ticklabelstandoff: 5, hoverformat: ".4~g", title: { text: plain(title, element.clientHeight), font: { size: 11 } }, ...yaxis },
    shapes: [...present, ...outages, ...shapes],
    annotations,
  };
  return Plotly.react(element, traces, layout, { displayModeBar: false });
}

// Plotly reads tags and entities in a title. One that is too long for its axis loses its middle.
function plain(title, pixels) {
  const letters = [...title];
  const room = Math.floor(pixels / LETTER);
  if (letters.length > room) letters.splice(Math.floor(room / 2), letters.length - room + 1, "…");
  return letters.join("").replace(/[&<>$]/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

function samplesChart(snapshot, channel, rows, frame) {
  const { k, low, high, horizon } = channel.ahead;
  const ahead = k.map((step, i) => ({ k: step, low: low[i], high: high[i] })).filter((box) => box.low !== null && box.k < frame.range[1]);
  const boxed = rows.filter((row) => row.low !== null);
  const known = rows.filter((row) => row.y !== null);
  const unsent = known.filter((row) => !row.sent);
  const events = known.filter((row) => row.sent && !row.forced);
  const inside = (row) => snapshot.channels.length > 1 && row.low !== null && row.low < row.y && row.y < row.high;
  const carried = events.filter(inside);
  const gaps = rows.filter((row) => row.confirmed && (row.sent || snapshot.settings.every ? row.y : row.low) === null);
  const shapes = gaps.map((row) => stripe(row.k - 0.5, row.k + 0.5, colour("purple", 0.25)));
  // An overdue sensor's prediction is drawn only so far, which may be short of the present.
  const annotations = frame.running && !frame.narrow && snapshot.status !== "overdue" ? [flag(frame.now + 0.5, "now", "right", "ink")] : [];
  if (horizon !== null && horizon < frame.range[1]) {
    shapes.push(upright(horizon, colour("blue"), "dash"));
    const room = (frame.range[1] - horizon) * frame.stepWidth;
    annotations.push(flag(room < LABEL ? frame.range[1] : horizon, "horizon", room < LABEL ? "right" : "left", "blue"));
  } else if (horizon !== null) {
    annotations.push(flag(frame.range[1], frame.narrow ? "horizon →" : `horizon at step ${horizon} →`, "right", "blue"));
  }
  return {
    title: channel.title,
    traces: [
      boxes("box", boxed, { color: colour("sky", 0.45) }),
      boxes("box ahead", ahead, { color: colour("sky", 0.12), line: { color: colour("blue"), width: 1 } }),
      points("not sent", unsent, { color: colour("blue"), size: 4.5 }),
      points("sent for another channel", carried, { color: "#fff", size: 8, line: { color: colour("vermilion"), width: 1.5 } }),
      points("event", events.filter((row) => !inside(row)), { color: colour("vermilion"), size: 9, line: { color: "#fff", width: 1 } }),
      points("forced event", known.filter((row) => row.forced), { color: colour("ink"), size: 8, symbol: "diamond" }),
    ],
    shapes,
    annotations,
    yaxis: steadyRange(`samples/${channel.title}`, snapshot, extent(known, boxed, ahead)),
    legend: {
      box: snapshot.settings.delta,
      ahead: snapshot.settings.delta && frame.running && !snapshot.settings.waits,
      event: true,
      carried: snapshot.settings.delta && snapshot.channels.length > 1,
      forced: snapshot.settings.has_horizon || snapshot.summary.forced_events,
      unsent: (snapshot.settings.delta || snapshot.settings.every) && (unsent.length || snapshot.radio),
      gap: gaps.length,
      outage: frame.outages.length,
    },
  };
}

// A diverging predictor's boxes may leave the chart, or they would flatten everything else.
function extent(known, boxed, ahead) {
  const sides = (rows) => rows.flatMap((box) => [box.low, box.high]);
  const past = [...column(known, "y"), ...sides(boxed), ...sides(ahead.slice(0, 1))];
  const [low, high] = [Math.min(...past), Math.max(...past)];
  return [...past, ...sides(ahead).filter((side) => side > 2 * low - high && side < 2 * high - low)];
}

function estimateChart(snapshot, state, rows) {
  const known = rows.filter((row) => row.mean !== null && row.std !== null);
  const confirmed = known.filter((row) => row.confirmed);
  const unconfirmed = known.filter((row) => !row.confirmed);
  const joined = unconfirmed.length ? [...confirmed.slice(-1), ...unconfirmed] : [];
  const heard = ["asleep", "talking"].includes(snapshot.status);
  const blind = snapshot.status === "overdue" || (heard && snapshot.settings.waits);
  const truth = rows.some((row) => row.true !== null);
  return {
    title: state.title,
    traces: [
      band(confirmed, colour("green", 0.2)),
      band(joined, colour(blind ? "grey" : "orange", 0.25)),
      line("confirmed", confirmed, "mean", { color: colour("green"), width: 2 }),
      line(blind ? "prediction alone" : "provisional", joined, "mean", { color: colour(blind ? "grey" : "orange"), width: 2.5, dash: "3px,2px" }),
      line("true state", rows, "true", { color: colour("ink"), width: 1, dash: "3px,3px" }),
    ],
    yaxis: steadyRange(`estimate/${state.title}`, snapshot, known.flatMap((row) => [...edges(row), row.true ?? row.mean])),
    legend: { confirmed: true, provisional: heard && !blind, predicted: blind, truth },
  };
}

function radioChart({ radio, settings, summary }, frame) {
  const [left, right] = frame.range;
  const middle = (from, to, text) => ({ x: (from + to) / 2, y: 0.5, yref: "paper", text, showarrow: false });
  if (!radio) {
    const why = summary.energy_j === null ? "A real device does not report<br>its radio’s states." : "Not kept from before<br>the observer started.";
    return { title: "", traces: [], legend: {}, annotations: [middle(left, right, why)], yaxis: { visible: false } };
  }
  const [unit, scale] = settings.exchange_s < 1 ? ["ms", 1000] : ["s", 1];
  const level = scale * settings.exchange_s;
  const from = Math.max(left, radio.first - 0.5);
  const across = (y, style) => ({ type: "line", layer: "below", x0: from, x1: frame.now + 0.5, y0: y, y1: y, line: style });
  const totals = radio.k.map((k, i) => (k < left ? 0 : Object.keys(RADIO).reduce((sum, state) => sum + scale * radio[state][i], 0)));
  const top = 1.08 * Math.max(2 * level, ...totals);
  return {
    title: `${unit} a step`,
    traces: Object.entries(RADIO).map(([state, name]) => ({
      type: "bar",
      name: state,
      x: radio.k,
      y: radio[state].map((seconds) => scale * seconds),
      width: 0.74,
      marker: { color: colour(name), line: { width: 0 } },
      hovertemplate: `step %{x}: %{y:.3~r} ${unit}`,
    })),
    shapes: [across(0, { color: colour("silver"), width: 4 }), across(level, { color: colour("grey"), width: 1, dash: "3px,3px" })],
    annotations: from - left > 0.3 * (right - left) ? [middle(left, from, "before<br>the restart")] : [],
    yaxis: { range: [-0.05 * top, top], nticks: 3, showgrid: false },
    legend: { wake: true, transmit: true, listen: true, receive: true, sleep: true, always: true },
  };
}

// An axis that followed every snapshot would never stand still, so it moves only when it must.
const ranges = {};
function steadyRange(id, snapshot, values) {
  if (!values.length) return {};
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = 0.06 * (high - low || Math.abs(high) || 1);
  const key = `${id}/${snapshot.name}`;
  const [bottom, top] = ranges[key] ?? [Infinity, -Infinity];
  if (low - margin / 2 < bottom || high + margin / 2 > top || high - low < 0.6 * (top - bottom)) {
    ranges[key] = [low - margin, high + margin];
  }
  return { range: [...ranges[key]] };
}

const column = (rows, name) => rows.map((row) => row[name]);
const edges = (row) => [row.mean - BAND * row.std, row.mean + BAND * row.std];
const VALUE = "step %{x}: %{y}";

const boxes = (name, rows, marker) => ({
  type: "bar",
  name,
  x: column(rows, "k"),
  base: column(rows, "low"),
  y: rows.map((row) => row.high - row.low),
  customdata: column(rows, "high"),
  width: 0.74,
  marker: { line: { width: 0 }, ...marker },
  hovertemplate: "step %{x}: %{base:.4~g} to %{customdata:.4~g}",
});

const points = (name, rows, marker) => ({ name, mode: "markers", x: column(rows, "k"), y: column(rows, "y"), marker, hovertemplate: VALUE });

const line = (name, rows, field, style) => ({ name, mode: "lines", x: column(rows, "k"), y: column(rows, field), line: style, hovertemplate: VALUE });

const band = (rows, fillcolor) => ({
  mode: "none",
  fill: "toself",
  fillcolor,
  x: [...column(rows, "k"), ...column(rows, "k").reverse()],
  y: [...rows.map((row) => edges(row)[1]), ...rows.map((row) => edges(row)[0]).reverse()],
  hoverinfo: "skip",
});

const fullHeight = { yref: "paper", y0: 0, y1: 1 };
const stripe = (x0, x1, fillcolor) => ({ ...fullHeight, type: "rect", layer: "below", x0, x1, fillcolor, line: { width: 0 } });
const upright = (x, color, dash = "solid") => ({ ...fullHeight, type: "line", x0: x, x1: x, line: { color, width: 1.2, dash } });
const flag = (x, text, xanchor, name) => ({ x, y: 1, yref: "paper", yanchor: "bottom", xanchor, text, showarrow: false, font: { color: colour(name), size: 12, weight: 600 } });
