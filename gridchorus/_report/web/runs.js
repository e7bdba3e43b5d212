// The report and the comparison: the same page, with one run or several.

const RUNS = DATA.runs;
const END = Math.max(...RUNS.map((run) => run.end));
const LANE = 27;

function bytesOf(text) {
  const raw = atob(text), bytes = new Uint8Array(raw.length);
  for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
  return bytes.buffer;
}

/** Groups of curves whose points count so many `step`s from `start`. */
function unpack(groups, start, step) {
  const curve = ([ticks, values]) => ({
    x: Float64Array.from(new Uint32Array(bytesOf(ticks))).map((tick) => rounded(start + tick * step)),
    y: new Float32Array(bytesOf(values)),
  });
  return Object.fromEntries(Object.entries(groups).map(([id, group]) => [id, group.map((packed) => packed && curve(packed))]));
}

/** Numbered marks for events, over a lane for each condition. Heights are in pixels from the top. */
function timelineRow() {
  const top = RUNS.some((run) => run.moments.length) ? 26 : 0;
  const height = top + LANE * Math.max(...RUNS.map((run) => run.lanes.length)) + 2;
  const paint = (run, layout, pixels) => {
    const [from, to] = layout.xaxis.range;
    layout.yaxis = { visible: false, fixedrange: true, range: [height, 0] };
    const lanes = run.lanes.map(({ label, colour, bars, texts }, n) => {
      const shown = drawable(bars, [from, to], pixels), y = top + n * LANE;
      const text = short(label, Math.floor(pixels / 6)), x = Math.max(shown[0]?.start ?? from, from);
      const fits = ((x - from) * pixels) / (to - from) + textWidth(text) < pixels;
      const font = { size: 12, color: shown.length ? INK : "#8b96a3" };
      layout.annotations.push({ text: literal(text), x: fits ? x : to, y: y + 9, xanchor: fits ? "left" : "right", showarrow: false, borderpad: 0, font });
      const told = ([start, stop, which]) => `${texts[which]}: ${plain(start)}${stop > start ? `–${plain(stop)}` : ""} s`;
      return {
        type: "bar",
        orientation: "h",
        base: shown.map(({ start }) => start),
        x: shown.map(({ start, stop }) => stop - start),
        y: shown.map(() => y + 21),
        width: 8,
        marker: { color: colour },
        hovertext: shown.map(({ members }) => firstOf(members, told)),
        hoverinfo: "text",
      };
    });
    // Marks that would overlap share one, until a zoom parts them. Many are dots, without numbers.
    const seen = run.moments.map((moment, n) => ({ ...moment, number: n + 1 })).filter(({ at }) => at >= from && at <= to);
    const size = seen.length > MAX_MARKS ? 5 : seen.at(-1)?.number > 99 ? 26 : 20, groups = [];
    for (const moment of seen) {
      if (!((moment.at - groups.at(-1)?.at) * pixels < size * (to - from))) groups.push({ ...moment, members: [] });
      groups.at(-1).members.push(moment);
    }
    const marks = {
      mode: size > 5 ? "markers+text" : "markers",
      x: groups.map(({ at }) => at),
      y: groups.map(() => 13),
      text: groups.map(({ number, members }) => number + (members.length > 1 ? "+" : "")),
      textfont: { color: INK, size: 10 },
      marker: { color: "#fff", size, line: { color: INK, width: 1 } },
      cliponaxis: false,
      hovertext: groups.map(({ members }) => firstOf(members, ({ at, text }) => `${plain(at)} s: ${text}`)),
      hoverinfo: "text",
    };
    layout.barmode = "overlay";
    return [...lanes, marks];
  };
  const dead = RUNS.some((run) => run.formers.some(({ dead }) => dead.length));
  const keys = dead ? [key("a curve is dotted while its agent is dead", INK, "dotted")] : [];
  return { id: "events", title: "Events", keys, height: height + 28, paint };
}

const firstOf = (items, told) => literal(items.slice(0, 4).map(told).join("\n") + (items.length > 4 ? `\nand ${items.length - 4} more` : ""));

/** `named(run)` gives the [name, colour] of each of its `buses` curves. */
function busRow(runs, title, named) {
  const { limits, keys, axis, unit, least, rises } = quantityRows(runs, { v: DATA.panels.v })[0];
  const lines = (run) => named(run).flatMap(([name, colour], n, all) => (run.curves.buses?.[n] ? [{ ...run.curves.buses[n], name, colour, width: lineWidth(n, all.length) }] : []));
  const own = new Map(runs.flatMap(named).map(([name, colour]) => [name + colour, key(short(name, 24), colour)]));
  return { id: "buses", title, limits, keys: [...own.values(), ...keys], axis, unit, least, rises, lines };
}

function estimateRow() {
  const truth = (curve) => ({ ...curve, name: "true mean", colour: "#000", width: 1.3, dash: "6px,4px" });
  return {
    id: "estimate",
    title: "Each agent's estimate of the mean voltage",
    axis: "Mean V (V)",
    unit: "V",
    least: DATA.panels.v.least,
    rises: true,
    keys: [key("true mean of each island", "#000", "dashed")],
    lines: (run) => [...formerLines(run, "estimate"), ...run.curves.mean.filter(Boolean).map(truth)],
  };
}

/** `parts` are [curve, name, colour]. A value holds for the time since the previous report. */
function linkRow(id, title, axis, unit, parts) {
  const line = (run, [curve, name, colour]) => (run.curves[curve] ?? []).filter(Boolean).map((c) => ({ ...c, name, colour, shape: "vh" }));
  const keys = parts.map(([, name, colour]) => key(name, colour));
  return { id, title, axis, unit, keys, table: "links", least: 10, fromZero: true, height: 130, lines: (run) => parts.flatMap((p) => line(run, p)) };
}

function showCurves(parent) {
  if (!END) return parent.append(el("p", { class: "quiet" }, "There is no trace: not one tick was played."));
  // In a comparison, a row of zeros would only push the rest apart.
  const shown = (...ids) => RUNS.some((run) => ids.some((id) => run.curves[id]?.[0]?.y.some((y) => y > 0 || RUNS.length === 1)));
  const [f, v, p, q] = quantityRows(RUNS);
  const rows = [
    RUNS.some((run) => run.moments.length || run.lanes.length) && timelineRow(),
    f,
    v,
    RUNS.some((run) => run.curves.buses[0]) && busRow(RUNS, "Voltage of the buses that are fed", () => [["lowest", "#084594"], ["highest", "#b2182b"]]),
    p,
    q,
    ...deviceRows(RUNS),
    RUNS.some((run) => run.curves.estimate.some(Boolean)) && estimateRow(),
    shown("loss", "blocked") && linkRow("loss", "Link loss", "Messages (%)", "%", [
      ["worst_loss", "lost on the worst link", "#b9c1cb"],
      ["blocked", "blocked by a cut or an absent agent", "#56b4e9"],
      ["loss", "lost on all links", INK],
    ]),
    shown("delay") && linkRow("delay", "Link delay", "Delay (ms)", "ms", [["worst_delay", "longest", "#b9c1cb"], ["delay", "mean", INK]]),
  ].filter(Boolean);
  zoomableCharts(parent, RUNS, rows, [0, END], RUNS[0].period, "row");
  const thinned = RUNS.some((run) => run.thinned) ? " Calm stretches are thinned, with every peak kept; trace.csv has each tick." : "";
  parent.append(el("p", { class: "quiet" }, `Drag to zoom; double-click for all. A curve has a gap while its device is off the grid.${thinned}`));
}

function showWaveforms(parent) {
  const recorded = RUNS.map((run) => run.waveforms).filter(Boolean);
  parent.hidden = !recorded.length;
  if (parent.hidden) return;
  const runs = RUNS.map((run) => ({ ...run, curves: run.waveforms ? unpack(run.waveforms.curves, run.waveforms.start, run.waveforms.step) : {} }));
  const rows = quantityRows(runs, DATA.waveformPanels);
  rows.splice(1, 0, busRow(runs, "Bus voltage", (run) => run.waveforms?.buses ?? []));
  const whole = [Math.min(...recorded.map(({ start }) => start)), Math.max(...recorded.map(({ end }) => end))];
  zoomableCharts(parent, runs, rows.map((row) => ({ ...row, table: "waveforms", height: 160 })), whole, recorded[0].step, "waveform");
}

/** Charts under their legend and the controls of their time axis, which shows at least `least` of `whole`. */
function zoomableCharts(parent, runs, rows, whole, least, prefix) {
  const tools = parent.appendChild(el("div", { class: "bar tools" }));
  const charts = new Charts(parent, runs, rows, show, prefix);
  const inputs = ["from", "to"].map((id) =>
    el("input", { id: `${prefix}-${id}`, type: "number", step: "any", change: () => show(inputs.map((input) => input.valueAsNumber)) }));

  function show(span) {
    let [from, to] = span ?? whole;
    if (!(from < to)) [from, to] = charts.span;
    const length = clamp(to - from, least, whole[1] - whole[0]);
    from = clamp(from, whole[0], whole[1] - length);
    charts.draw([from, from + length]);
    inputs.forEach((input, n) => (input.value = Number(charts.span[n].toFixed(least < 0.001 ? 5 : 3))));
  }

  /** A button that moves each end of the view by a part of its length. */
  const mover = (text, name, left, right) => {
    const click = () => {
      const [from, to] = charts.span;
      show([from + left * (to - from), to + right * (to - from)]);
    };
    return el("button", { click, title: name, "aria-label": name }, text);
  };
  const typed = (n) => el("label", {}, ["From ", "to "][n], inputs[n], n ? " s" : "");
  tools.append(charts.legend(), el("div", { class: "bar" },
    typed(0), typed(1),
    mover("+", "Zoom in", 0.25, -0.25), mover("−", "Zoom out", -0.5, 0.5),
    mover("←", "Earlier", -0.5, -0.5), mover("→", "Later", 0.5, 0.5),
    el("button", { click: () => show(null) }, "All"),
  ));
  show(null);
}

function showDiagram(run) {
  const diagram = new Diagram(byId("diagram"), run, run.elements.map(([element]) => element)), slider = byId("moment");
  const { names, times, volts } = run.buses ?? { names: [], times: [], volts: "" }, values = new Float32Array(bytesOf(volts));
  const switches = [...run.elements.map(([, own]) => own), ...run.agents.flatMap(({ off, dead, paused, silent }) => [off, dead, paused, silent])];
  const changes = [...new Set([0, ...switches.flat(), run.end])].sort((a, b) => a - b);
  const missing = run.lost.includes("buses") ? "buses.csv is lost, so the buses have no colours." : run.end ? "This run recorded no bus voltages." : "";
  const powers = new Map([
    ...run.formers.flatMap(({ name }, n) => [[`${name}.p_w`, run.curves.p[n]], [`${name}.q_var`, run.curves.q[n]]]),
    ...Object.entries(run.groups).flatMap(([id, { members, prefix, key }]) => members.map(([name], n) => [`${prefix}${name}.${key}`, run.curves[id][n]])),
  ]);
  let shown = run.end;

  function draw(time) {
    // Voltages are recorded before the events of their time, so after a change the next ones are the true ones.
    let row = countUpTo(times, time) - 1;
    const changed = changes[countUpTo(changes, time) - 1];
    if (changed > 0 && changed >= times[row] && times[row + 1] <= changes[countUpTo(changes, time)] + run.period) row++;
    const read = Math.max(time, times[row] <= rounded(time + run.period) ? times[row] : 0);
    const valueOf = (curve) => curve?.y[countUpTo(curve.x, read) - 1];
    const batteries = new Map((run.groups.charge?.members ?? []).map(([name], n) => [name, run.curves.charge[n]]));
    const volts = new Map(run.formers.map(({ name }, n) => [name, run.curves.v[n]]));
    const agent = ({ name, former, off, dead, paused, silent }) => [name, {
      v: valueOf(volts.get(former)),
      charge: valueOf(batteries.get(name)),
      on: !holds(off, time),
      agent: holds(dead, time) ? "dead" : holds(paused, time) ? "paused" : holds(silent, time) ? "silent" : "alive",
    }];
    diagram.draw({
      elements: run.elements.filter(([, own]) => holds(own, time)).map(([element]) => element),
      agents: new Map(run.agents.map(agent)),
      power: (heading, key) => valueOf(powers.get(`${heading}.${key}`)),
      buses: new Map(row < 0 ? [] : names.map((name, n) => [name, values[row * names.length + n]])),
      note: row < 0 ? missing : times[row] === time ? "" : `These are the voltages recorded at ${plain(times[row])} s.`,
    });
    shown = time;
    slider.value = Math.round(time / run.period);
    byId("moment-text").value = slider.ariaValueText = `${plain(time)} s`;
  }

  slider.max = Math.round(run.end / run.period);
  byId("moments").hidden = !run.end;
  slider.addEventListener("input", () => draw(rounded(slider.value * run.period)));
  byId("earlier").addEventListener("click", () => draw(changes.findLast((time) => time < shown) ?? 0));
  byId("later").addEventListener("click", () => draw(changes.find((time) => time > shown) ?? shown));
  draw(shown);
}

for (const run of RUNS) run.curves = unpack(run.curves, 0, run.period);
if (byId("diagram")) {
  showDiagram(RUNS[0]);
  byId("save").href = URL.createObjectURL(new Blob([byId("scenario").textContent], { type: "application/yaml" }));
}
showCurves(byId("curves"));
showWaveforms(byId("waveforms"));
