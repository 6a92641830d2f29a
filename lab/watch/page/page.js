// Asks the watcher how the run stands, once a second, and shows the answer.

import { dark, showCharts } from "./charts.js";
import { showNodes } from "./nodes.js";
import { byId, duration, element, fill, number, whole, withCode } from "./words.js";

const EVERY = 1000, PATIENCE = 10000;
const ENDED = ["finished", "interrupted", "failed"];
let state = null, answer = "", heard = null, recent = false, asked = 0, timer;

async function ask() {
  clearTimeout(timer);
  const turn = ++asked;
  const text = await fetch(recent ? "state?recent" : "state", { signal: AbortSignal.timeout(PATIENCE) })
    .then((response) => (response.ok ? response.text() : null))
    .catch(() => null);
  if (turn !== asked) return;
  timer = setTimeout(ask, text === null || document.hidden ? 2 * EVERY : EVERY);
  byId("gone").hidden = text !== null;
  if (text === null) return showGone();
  heard = new Date();
  if (text === answer) return;
  [answer, state] = [text, JSON.parse(text)];
  showStatus(state.status);
  show();
}

function showStatus(status) {
  document.body.className = status;
  fill(byId("status"), status);
  document.title = `${state?.name ?? "dualcast"}: ${status}`;
}

function showGone() {
  answer = "";
  const ended = ENDED.includes(state?.status), since = heard ? ` since ${heard.toLocaleTimeString()}` : "";
  const text = ended
    ? "The watcher has gone, and the run has ended."
    : `The watcher has not answered${since}, so this page is out of date. The run may still be going.`;
  fill(byId("gone"), ...withCode(`${text} \`dualcast watch DIR\` starts another.`));
  fill(byId("rate"));
  if (!ended) showStatus("disconnected");
}

function show() {
  if (!state) return;
  const { round = 0, rounds, rate, nodes } = state;
  fill(byId("name"), state.name);
  fill(byId("setting"), state.setting ?? "");
  fill(byId("round"), rounds ? `Round ${whole(round)} of ${whole(rounds)}` : "");
  fill(byId("rate"), rate && answer ? `${number(rate, 2)} a second, ${duration((rounds - round) / rate)} left` : "");
  byId("progress").value = rounds ? round / rounds : 0;
  fill(byId("warnings"), ...state.warnings.map((text) => element("li", "", ...withCode(text))));
  fill(byId("verdict"), state.verdict ?? "");
  fill(byId("remarks"), ...withCode(state.remarks.join(" ")));
  fill(byId("thinned"), state.bucket > 1 ? `Lines pass through the least and greatest value of every ${whole(state.bucket)} rounds.` : "");
  byId("span").hidden = !state.charts;
  byId("lists").hidden = !nodes;
  showCharts(state);
  if (nodes) {
    showNodes(nodes);
    showEvents(state);
  }
}

function showEvents({ events, eventCount, counts }) {
  const some = eventCount > events.length ? `the last ${events.length} of ` : "";
  fill(byId("event-count"), eventCount ? some + whole(eventCount) : "none");
  const { missed, stale, late, dropped } = counts;
  fill(byId("counts"), `Messages so far: ${whole(missed)} missed, ${whole(stale)} used late, ${whole(late)} too late, ${whole(dropped)} malformed or repeated.`);
  const rows = events.map(([t, text]) => element("tr", "", element("td", "", `round ${whole(t)}`), element("td", "", text)));
  fill(byId("events").tBodies[0], ...rows);
}

for (const id of ["whole", "recent"]) {
  byId(id).onclick = () => {
    recent = id === "recent";
    byId("whole").setAttribute("aria-pressed", !recent);
    byId("recent").setAttribute("aria-pressed", recent);
    ask();
  };
}
byId("find").oninput = () => showNodes(state.nodes);
dark.onchange = show;
addEventListener("resize", show);
document.addEventListener("visibilitychange", ask);
ask();
