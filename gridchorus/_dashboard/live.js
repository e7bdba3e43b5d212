// The dashboard: asks for news, draws it, and sends actions.

const KEPT = 1500;
const SCALES = { f: 1, v: 1, p: 1e-3, q: 1e-3 };

const run = { ...DATA, label: DATA.name, moments: [], outages: [], energised: 0, curves: {} };
const known = { tick: -1, eventCount: -1, events: [], loads: [], cigs: null };
let times = [];
for (const id in SCALES) run.curves[id] = run.cigs.map(() => ({ x: times, y: [] }));

// A large grid needs the whole width of the page.
if (Math.max(run.lines.length, run.cigs.length) > 6) byId("answer").before(el("h2", {}, "Grid"), byId("diagram"));
const diagram = new Diagram(byId("diagram"), run);
const charts = new Charts(byId("curves"), [run], quantityRows([run]).map((row) => ({ ...row, height: 170 })));
const faults = byId("faults").elements, loads = byId("loads").elements;
const linkRows = new Map();
let answerTimer;

async function act(event) {
  let text = "the dashboard has stopped", sent = false;
  try {
    const headers = { "Content-Type": "application/json" };
    const response = await fetch("action", { method: "POST", headers, body: JSON.stringify(event) });
    [text, sent] = [await response.text(), response.ok];
  } catch {}
  Object.assign(byId("answer"), { textContent: `${sent ? "Sent" : "Not done"}: ${text}`, className: sent ? "" : "bad" });
  clearTimeout(answerTimer);
  answerTimer = setTimeout(() => (byId("answer").textContent = ""), sent ? 3000 : 12000);
}

/** Adds a row that ends in a button, and gives its updater. Rows last, so that keyboard focus does. */
function addRow(table, name, heading) {
  let action;
  const button = el("button", { click: () => act(action) });
  const cells = ["", "figure", "figure", "figure"].map((kind) => el("td", { class: kind }));
  byId(table).tBodies[0].append(el("tr", {}, el("td", {}, heading), ...cells, el("td", { class: "figure" }, button)));
  return (texts, well, verb, event) => {
    texts.forEach((text, n) => put(cells[n], text));
    cells[0].className = well ? "" : "bad";
    put(button, verb);
    button.ariaLabel = `${verb} ${name}`;
    action = event;
  };
}

function put(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

const agentRows = run.cigs.map(({ name, colour }) => addRow("agents", `agent ${name}`, key(short(name, 16), colour)));
const agentOf = (cig) => (!cig.alive ? "dead" : cig.answering || !cig.island ? "alive" : "silent");
const which = (link) => ({ link: link.ends, one_way: link.ways.length === 1 });

function absorb(news) {
  for (const { tick, cigs } of news.samples) {
    const time = Math.round(tick * run.period * 1e9) / 1e9;
    times.push(time);
    run.cigs.forEach(({ name }, n) => {
      const cig = cigs[name];
      for (const id in SCALES) run.curves[id][n].y.push(cig.island ? cig[id] * SCALES[id] : NaN);
      const open = run.outages.find((outage) => outage.who[0] === name && outage.stop === null);
      if (open && cig.alive) open.stop = time;
      if (!open && !cig.alive) run.outages.push({ kind: "dead", who: [name], start: time, stop: null });
    });
    const on = Object.values(cigs).filter((cig) => cig.island);
    if (!run.energised && on.reduce((sum, cig) => sum + cig.v, 0) / on.length >= run.limits.v[0]) run.energised = time;
    Object.assign(known, { tick, cigs });
  }
  // New arrays, as Plotly does not notice that one has grown.
  times = times.slice(-KEPT);
  for (const curve of Object.values(run.curves).flat()) Object.assign(curve, { x: times, y: curve.y.slice(-KEPT) });
  if (news.events) {
    const resized = JSON.stringify(news.loads) !== JSON.stringify(known.loads);
    Object.assign(known, { events: news.events, loads: news.loads, eventCount: news.eventCount });
    run.moments = [...new Set([...run.milestones, ...news.events.map(({ at }) => at)])].map((at) => ({ at }));
    const rows = news.events.slice(-100).reverse().map(({ at, text }) => el("tr", {}, el("td", {}, `${plain(at)} s`), el("td", {}, text)));
    byId("events").tBodies[0].replaceChildren(...(rows.length ? rows : [el("tr", {}, el("td", { class: "quiet" }, "None yet."))]));
    if (resized && !document.activeElement.matches("#loads input")) showLoad();
  }
}

function showLoad() {
  const load = known.loads.find(({ name }) => name === loads.load.value);
  if (load) for (const id of "pq") loads[id].value = Number((load[id] / 1e3).toPrecision(4));
}

function showStatus(news) {
  const begun = known.tick >= 0, waiting = news.waiting.length > 4 ? `${news.waiting.length} participants` : news.waiting.join(", ");
  const trouble = news.end ? (news.report ? "" : "Writing the report…") : news.trouble || (waiting && `Waiting for ${waiting}.`);
  put(byId("phase"), news.end ? news.end[0].toUpperCase() + news.end.slice(1) : begun ? "Running" : "Starting");
  put(byId("time"), begun ? `${times.at(-1).toFixed(1)} of ${plain(run.duration)} s` : "");
  const late = `Clock ${Math.max(news.lag * 1e3, 0).toFixed(1)} ms late, ${news.misses} deadline${news.misses === 1 ? "" : "s"} missed`;
  put(byId("lateness"), !begun ? "" : run.clock === "wall" ? late : "Virtual clock");
  put(byId("trouble"), trouble);
  const bad = news.end ? ["failed", "diverged"].includes(news.end) : begun && news.trouble;
  byId("status").className = `verdict status ${bad ? "bad" : begun && !news.end ? "good" : ""}`;
  byId("report").hidden = !news.report;
  byId("controls").disabled = !begun || Boolean(news.end);
}

function showLinks(news) {
  for (const link of pairs(news.links)) {
    if (!linkRows.has(link.id)) {
      linkRows.set(link.id, addRow("links", `link ${link.name}`, short(link.name, 26)));
      faults.link.append(new Option(link.name, JSON.stringify(which(link))));
    }
    const total = (id) => link.ways.reduce((sum, way) => sum + way[id], 0);
    const ratio = (value, unit) => (Number.isFinite(value) ? `${value.toFixed(0)}${unit}` : "–");
    const up = link.state === "up";
    const texts = [
      link.state,
      ratio(total("delivered") / link.ways[0].seconds, "/s"),
      link.state === "cut" ? "–" : ratio((100 * total("dropped")) / total("sent"), " %"),
      ratio((1e3 * total("delay")) / total("delivered"), " ms"),
    ];
    linkRows.get(link.id)(texts, up, up ? "Cut" : "Restore", { do: up ? "cut_link" : "restore_link", ...which(link) });
  }
}

function showGrid(news) {
  const cigs = new Map();
  run.cigs.forEach(({ name }, n) => {
    const cig = known.cigs?.[name];
    cigs.set(name, cig ? { v: cig.v, on: cig.island > 0, agent: agentOf(cig) } : { on: true, agent: "alive" });
    if (!cig) return agentRows[n](["starting"], true, "Kill");
    const values = cig.island ? [cig.f.toFixed(3), (cig.p / 1e3).toFixed(1), (cig.q / 1e3).toFixed(1)] : ["off the grid", "–", "–"];
    const event = { do: cig.alive ? "kill_agent" : "start_agent", cig: name };
    agentRows[n]([agentOf(cig), ...values], agentOf(cig) === "alive", cig.alive ? "Kill" : "Start", event);
  });
  const alive = [...cigs.values()].filter(({ agent }) => agent === "alive").length, links = pairs(news.links);
  const up = links.filter(({ state }) => state === "up").length;
  put(byId("tally"), known.cigs ? `${alive} of ${cigs.size} agents alive, ${up} of ${links.length} links up` : "");
  diagram.draw({ cigs, buses: new Map(Object.entries(news.buses)), links: news.links, events: known.events });
}

function showCurves() {
  const length = Number(byId("window").value), to = Math.max(times.at(-1) ?? 0, Math.min(length, run.duration));
  charts.draw([Math.max(to - length, 0), to]);
}

let curvesDue = 0;

async function poll() {
  let news;
  try {
    const signal = AbortSignal.timeout(10000);
    news = await (await fetch(`state?tick=${known.tick}&events=${known.eventCount}`, { signal })).json();
  } catch {
    put(byId("phase"), "Disconnected");
    put(byId("trouble"), "The dashboard does not answer. Once the run has ended, report.html is in its folder.");
    byId("status").className = "verdict status";
    byId("controls").disabled = true;
    return setTimeout(poll, 2000);
  }
  if (news.folder !== run.folder) return location.reload(); // another run has taken this address
  absorb(news);
  showStatus(news);
  showLinks(news);
  showGrid(news);
  // Drawing pauses for longer than it took, as the run may be sharing this machine.
  const began = performance.now();
  if (began >= curvesDue || news.report) {
    showCurves();
    const took = performance.now() - began;
    curvesDue = began + Math.max(2 * took, Math.min(4 * took, 600));
  }
  if (!news.report) setTimeout(poll, 200);
}

byId("tools").prepend(charts.legend());
byId("window").addEventListener("change", showCurves);
loads.load.append(...run.loads.map(({ name }) => new Option(name, name)));
loads.load.addEventListener("change", showLoad);
byId("loads").addEventListener("submit", (event) => {
  event.preventDefault();
  act({ do: "set_load", load: loads.load.value, p: loads.p.valueAsNumber * 1e3, q: loads.q.valueAsNumber * 1e3 });
});
byId("faults").addEventListener("submit", (event) => {
  event.preventDefault();
  // An empty box leaves that fault as it is.
  const given = (input, scale) => (input.value === "" ? undefined : input.valueAsNumber / scale);
  act({ do: "set_link", ...JSON.parse(faults.link.value || "{}"), loss: given(faults.loss, 100), delay: given(faults.delay, 1e3) });
});
poll();
