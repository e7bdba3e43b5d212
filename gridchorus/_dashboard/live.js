// The dashboard: asks for news, draws it, and sends actions.

const KEPT = 1500;
const SCALES = { f: 1, v: 1, p: 1e-3, q: 1e-3 };

const run = { ...DATA, label: DATA.name, moments: [], dark: [], end: 0, energised: 0, curves: {} };
const known = { tick: -1, eventCount: -1, events: [], outages: "", elements: DATA.elements, formers: null, agents: null, devices: {} };
let times = [];
for (const former of run.formers) former.dead = [];
for (const id in SCALES) run.curves[id] = run.formers.map(() => ({ x: times, y: [] }));
for (const [id, { members }] of Object.entries(run.groups)) run.curves[id] = members.map(() => ({ x: times, y: [] }));

// A large grid needs the whole width of the page.
if (Math.max(run.busNames.length, run.agents.length) > 4) byId("panes").after(byId("diagram"));
const diagram = new Diagram(byId("diagram"), run, run.elements);
const charts = new Charts(byId("curves"), [run], [...quantityRows([run]), ...deviceRows([run])].map((row) => ({ ...row, height: Math.min(row.height ?? 125, 125) })));
const linkRows = new Map();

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

const agentRows = run.agents.map(({ name, colour }) => addRow("agents", `agent ${name}`, key(short(name, 16), colour)));
const breakerRows = (run.groups["lines-closed"]?.members ?? []).map(([name]) => [name, addRow("breakers", `breaker ${name}`, short(name, 16))]);
byId("breakers").parentElement.hidden = !breakerRows.length;
for (const { name, transitionOf } of run.agents.filter((agent) => agent.transitionOf)) {
  const button = (text, connect) => el("button", { click: () => act({ do: "set_control", agent: name, settings: { connect } }), "aria-label": `${text} at ${transitionOf}` }, text);
  byId("breakers").after(el("p", { class: "bar" }, `As planned by agent ${short(name, 16)}:`, button("Island", false), button("Reconnect", true)));
}
const which = (link) => ({ link: link.ends, one_way: link.ways.length === 1 });

/** Notes a switch, if `holding` differs from what they say. */
function track(switches, holding, time) {
  if (holding !== (switches.length % 2 === 1)) switches.push(time);
}

function absorb(news) {
  for (const { tick, formers, agents, devices } of news.samples) {
    const time = rounded(tick * run.period);
    times.push(time);
    run.formers.forEach(({ name, agent, dead }, n) => {
      for (const id in SCALES) run.curves[id][n].y.push(formers[name].island ? formers[name][id] * SCALES[id] : NaN);
      track(dead, agent !== null && agents[agent] === "dead", time);
    });
    for (const [id, { members, prefix, key, scale }] of Object.entries(run.groups)) {
      members.forEach(([name], n) => run.curves[id][n].y.push(devices[`${prefix}${name}.${key}`] * scale));
    }
    const on = Object.values(formers).filter(({ island }) => island);
    if (!run.energised && on.reduce((sum, { v }) => sum + v, 0) / on.length >= run.limits.v[0]) run.energised = time;
    track(run.dark, !on.length, time);
    run.end = time;
    Object.assign(known, { tick, formers, agents, devices });
  }
  // New arrays, as Plotly does not notice that one has grown.
  times = times.slice(-KEPT);
  for (const curve of Object.values(run.curves).flat()) Object.assign(curve, { x: times, y: curve.y.slice(-KEPT) });
  if (news.loads) showChoices(news);
  if (news.events) {
    Object.assign(known, { elements: news.elements, events: news.events, eventCount: news.eventCount });
    put(byId("trips"), news.trips);
  }
  if (news.events || known.outages !== JSON.stringify(news.outages)) showEvents(news.outages);
}

function showEvents(outages) {
  known.outages = JSON.stringify(outages);
  const all = [...known.events, ...outages].sort((a, b) => a.at - b.at);
  run.moments = [...new Set([...run.milestones, ...all.map(({ at }) => at)])].map((at) => ({ at }));
  const rows = all.reverse().map(({ at, text }) => el("tr", {}, el("td", {}, `${plain(at)} s`), el("td", {}, text)));
  byId("events").tBodies[0].replaceChildren(...rows);
  const older = `The latest ${known.events.length} of ${known.eventCount}. The report will have them all.`;
  put(byId("older"), !rows.length ? "None yet." : known.events.length < known.eventCount ? older : "");
}

/** Lists the expectations, with those that were missed first. */
function showExpectations({ expectations }) {
  const table = byId("expectations"), missed = ({ state }) => Number(state === "missed");
  table.closest("[hidden]")?.toggleAttribute("hidden", !expectations.length);
  [...expectations].sort((a, b) => missed(b) - missed(a)).forEach(({ state, text }, n) => {
    const row = table.rows[n] ?? table.tBodies[0].appendChild(el("tr", {}, el("td", {}, el("b", {})), el("td", {})));
    const mark = row.querySelector("b");
    put(mark, state);
    mark.className = { met: "good", missed: "bad" }[state] ?? "quiet";
    put(row.cells[1], text);
  });
}

/** Returns a sentence if a voltage or a frequency is outside its band now. */
function outOfBand() {
  const on = Object.values(known.formers).filter(({ island }) => island);
  const beyond = (id) => on.some((one) => one[id] < run.limits[id][0] || one[id] > run.limits[id][1]);
  return beyond("v") ? "The voltage is out of band." : beyond("f") ? "The frequency is out of band." : "";
}

function showStatus(news) {
  const begun = known.tick >= 0, waiting = news.waiting.length > 4 ? `${news.waiting.length} participants` : news.waiting.join(", ");
  const trouble = news.end ? (news.report ? "" : "Writing the report…") : news.trouble || (waiting && `Waiting for ${waiting}.`);
  const dark = holds(run.dark, run.end);
  put(byId("phase"), news.end ? news.end[0].toUpperCase() + news.end.slice(1) : begun ? "Running" : "Starting");
  const outside = !news.end && run.energised ? outOfBand() : "";
  put(byId("dark"), dark ? "The grid is dark." : outside);
  put(byId("outcome"), news.verdict && news.end === "completed" ? `${news.verdict.word}: ${news.verdict.sentence}` : "");
  put(byId("warning"), news.warning);
  put(byId("time"), begun ? `${times.at(-1).toFixed(1)} of ${plain(run.duration)} s` : "");
  const late = `Clock ${Math.max(news.lag * 1e3, 0).toFixed(1)} ms late, ${news.misses} deadline${news.misses === 1 ? "" : "s"} missed, ${news.late} late message${news.late === 1 ? "" : "s"}`;
  put(byId("lateness"), !begun ? "" : run.clock === "wall" ? late : "Virtual clock");
  put(byId("trouble"), trouble);
  const missed = news.expectations.some(({ state }) => state === "missed");
  const bad = dark || missed || (news.end ? ["failed", "diverged"].includes(news.end) : begun && news.trouble);
  // Only the verdict of a finished run can be green.
  const tone = bad || news.verdict?.tone === "bad" ? "bad" : outside || news.warning ? "mixed" : news.verdict?.tone ?? "";
  byId("status").className = `verdict status ${tone}`;
  byId("report").hidden = !news.report;
  allowActions(begun && !news.end);
}

function allowActions(allowed) {
  for (const fieldset of document.querySelectorAll("fieldset")) fieldset.disabled = !allowed;
}

function showLinks(news) {
  for (const link of pairs(news.links)) {
    if (!linkRows.has(link.id)) {
      linkRows.set(link.id, addRow("links", `link ${link.name}`, short(link.name, 26)));
      faults.link.append(new Option(link.name, JSON.stringify(which(link))));
      for (const { ends } of link.ways) offerLie(`Link ${ends.join(" → ")}`, { link: ends });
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

/** Fills the table of agents, and returns the state for the diagram. */
function showAgents(news) {
  const agents = new Map();
  run.agents.forEach(({ name, former, cig }, n) => {
    const agent = known.agents?.[name], read = former === null ? null : known.formers?.[former], on = !read || read.island > 0;
    agents.set(name, { v: read?.v, charge: 100 * known.devices[`${name}.charge`], on, agent: agent ?? "alive" });
    if (!agent) return agentRows[n](["starting"], true, "Kill");
    const values = read && on ? [read.f.toFixed(3), (read.p / 1e3).toFixed(1), (read.q / 1e3).toFixed(1)] : [on ? "–" : "off the grid", "–", "–"];
    const event = { do: agent === "dead" ? "start_agent" : "kill_agent", [cig ? "cig" : "agent"]: name };
    agentRows[n]([agent, ...values], agent === "alive", agent === "dead" ? "Start" : "Kill", event);
  });
  const alive = [...agents.values()].filter(({ agent }) => agent === "alive").length, links = pairs(news.links);
  const up = links.filter(({ state }) => state === "up").length;
  put(byId("tally"), known.agents ? `${alive} of ${agents.size} agents alive, ${up} of ${links.length} links up` : "");
  // A meter shows where a breaker is, even to a page that has missed the event that put it there.
  const elements = known.elements.map((one) => ({ ...one, on: Boolean(known.devices[`${one.heading}.closed`] ?? one.on) }));
  return { agents, buses: new Map(Object.entries(news.buses)), elements, power: (heading, key) => known.devices[`${heading}.${key}`] / 1e3 };
}

function showBreakers() {
  for (const [line, update] of breakerRows) {
    const [closed, p, q, angle] = ["closed", "p_w", "q_var", "angle_deg"].map((key) => known.devices[`line:${line}.${key}`]);
    if (closed === undefined) continue;
    const texts = [closed ? "closed" : "open", ...[p / 1e3, q / 1e3, angle].map((value) => value?.toFixed(1) ?? "–")];
    update(texts, closed, closed ? "Open" : "Close", { do: closed ? "open_line" : "close_line", line });
  }
}

function showCurves() {
  const length = Number(byId("window").value), to = Math.max(times.at(-1) ?? 0, Math.min(length, run.duration));
  charts.draw([Math.max(to - length, 0), to]);
}

let drawingDue = 0;

async function poll() {
  let news;
  try {
    const signal = AbortSignal.timeout(10000);
    news = await (await fetch(`state?tick=${known.tick}&events=${known.eventCount}`, { signal })).json();
  } catch {
    put(byId("phase"), "Disconnected");
    put(byId("trouble"), "The dashboard does not answer. Once the run has ended, report.html is in its folder.");
    byId("status").className = "verdict status";
    allowActions(false);
    return setTimeout(poll, 2000);
  }
  if (news.folder !== run.folder) return location.reload(); // another run has taken this address
  absorb(news);
  showStatus(news);
  showExpectations(news);
  showLinks(news);
  showBreakers();
  const state = showAgents(news);
  // Drawing pauses for longer than it took, as the run may be sharing this machine.
  const began = performance.now();
  if (began >= drawingDue || news.report) {
    diagram.draw(state);
    showCurves();
    const took = performance.now() - began;
    drawingDue = began + Math.max(2 * took, Math.min(4 * took, 600));
  }
  if (!news.report) setTimeout(poll, 200);
}

byId("tools").prepend(charts.legend());
byId("window").addEventListener("change", showCurves);
poll();
