// What fused sensors have in common: a table of them all, and a map if they have places.
import { byId, resize, write } from "./dom.js";

const TRAIL = 100; // steps
const ELLIPSE_EVERY = 5;
const TURN = Array.from({ length: 25 }, (_, i) => (i * Math.PI) / 12);

export function showNetwork({ network, name }) {
  byId("network").hidden = !network;
  if (!network) return;
  byId("map-part").hidden = !network.stations.length;
  const lines = [network.headings, ...network.rows];
  resize(byId("network-table"), lines.length, () => document.createElement("tr")).forEach((row, i) => {
    row.classList.toggle("chosen", i > 0 && lines[i][0] === name);
    resize(row, lines[i].length, () => document.createElement(i ? "td" : "th")).forEach((cell, j) => write(cell, lines[i][j]));
  });
}

// `colour` and `plain` are those of the other charts.
export function drawMap(snapshot, { colour, plain, band, font }) {
  const stations = snapshot.network?.stations ?? [];
  if (!stations.length) return null;
  const [east, north] = snapshot.states;
  const rows = snapshot.steps.k
    .map((k, i) => ({
      k,
      mean: [east.steps.mean[i], north.steps.mean[i]],
      std: [east.steps.std[i], north.steps.std[i]],
      true: [east.steps.true[i], north.steps.true[i]],
    }))
    .filter((row) => row.mean[0] !== null)
    .slice(-TRAIL);
  const final = rows.filter((row) => row.k < snapshot.summary.steps);
  const open = rows.slice(Math.max(final.length - 1, 0));
  const at = (points) => ({ x: points.map(([x]) => x), y: points.map(([, y]) => y), hoverinfo: "skip" });
  const path = (name, steps, field, line) => ({ name, mode: "lines", ...at(steps.map((row) => row[field])), line });
  const outline = ({ mean, std }) => [...TURN.map((a) => [mean[0] + band * std[0] * Math.cos(a), mean[1] + band * std[1] * Math.sin(a)]), [null, null]];
  const ellipses = (steps, name) => ({
    mode: "none",
    fill: "toself",
    fillcolor: colour(name, 0.3),
    ...at(steps.filter((row) => row.k % ELLIPSE_EVERY === 0 || row === rows.at(-1)).flatMap(outline)),
  });
  const traces = [
    ellipses(final, "green"),
    ellipses(rows.slice(final.length), "orange"),
    path("confirmed", final, "mean", { color: colour("green"), width: 2 }),
    path("provisional", open, "mean", { color: colour("orange"), width: 2.5, dash: "3px,2px" }),
    path("true state", rows, "true", { color: colour("ink"), width: 1, dash: "3px,3px" }),
    {
      name: "sensors",
      mode: "markers+text",
      ...at(stations.map(([, place]) => place)),
      text: stations.map(([name]) => plain(name, 120)),
      textposition: "top center",
      cliponaxis: false,
      marker: { symbol: "triangle-up", size: 12, color: stations.map(([name]) => colour(name === snapshot.name ? "vermilion" : "blue")) },
    },
  ];
  const element = byId("map");
  const axis = (state) => ({ fixedrange: true, zeroline: false, gridcolor: colour("grid"), title: { text: plain(state.title, 240), standoff: 4, font } });
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { l: 48, r: 8, t: 18, b: 38 },
    font,
    showlegend: false,
    dragmode: false,
    xaxis: axis(east),
    yaxis: { ...axis(north), scaleanchor: "x" },
  };
  return Plotly.react(element, traces, layout, { displayModeBar: false });
}
