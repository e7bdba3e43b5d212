// The report and the comparison: the same page, with one run or several.

const RUNS = DATA.runs;
const END = Math.max(...RUNS.map((run) => run.end));
const MAX_LANES = 12;

function unpack(packed, period) {
  if (!packed) return null;
  const [ticks, values] = packed.map((text) => {
    const raw = atob(text), bytes = new Uint8Array(raw.length);
    for (let i = 0; i < raw.length; i++) bytes[i] = raw.charCodeAt(i);
    return bytes.buffer;
  });
  const x = Float64Array.from(new Uint32Array(ticks)).map((tick) => Math.round(tick * period * 1e9) / 1e9);
  return { x, y: new Float32Array(values) };
}

/** Numbered marks for events, over a bar for everything that was cut, dead or off the grid. */
function timelineRow() {
  const lanes = (run) => [...new Set(run.bars.map((bar) => bar.label))];
  const most = Math.max(...RUNS.map((run) => lanes(run).length));
  const squeeze = Math.min(1, MAX_LANES / most);
  const paint = (run, layout) => {
    const names = lanes(run), lane = (bar) => 1.2 + names.indexOf(bar.label) * squeeze;
    layout.yaxis = { visible: false, fixedrange: true, range: [most * squeeze + 0.9, -0.7] };
    const bars = {
      type: "bar",
      orientation: "h",
      base: run.bars.map((bar) => bar.start),
      x: run.bars.map((bar) => bar.stop - bar.start),
      y: run.bars.map(lane),
      width: 0.85 * squeeze,
      marker: { color: run.bars.map((bar) => DATA.outageColours[bar.kind]) },
      text: run.bars.map((bar) => (squeeze < 1 ? "" : literal(bar.label))),
      insidetextanchor: "start",
      insidetextfont: { color: run.bars.map((bar) => (bar.kind === "cut" ? INK : "#fff")) },
      constraintext: "none",
      textangle: 0,
      hovertext: run.bars.map((bar) => literal(`${bar.label}\n${plain(bar.start)}–${plain(bar.stop)} s`)),
      hoverinfo: "text",
    };
    // Marks that would overlap share one, until a zoom parts them.
    const [from, to] = layout.xaxis.range, groups = [];
    run.moments.forEach(({ at, text }, n) => {
      if (!(at - groups.at(-1)?.at < 0.012 * RUNS.length * (to - from))) groups.push({ at, number: n + 1, texts: [] });
      groups.at(-1).texts.push(`${plain(at)} s: ${text}`);
    });
    const marks = {
      mode: "markers+text",
      x: groups.map(({ at }) => at),
      y: groups.map(() => 0),
      text: groups.map(({ number, texts }) => number + (texts.length > 1 ? "+" : "")),
      textfont: { color: "#fff", size: 10 },
      marker: { color: INK, size: 19, line: { color: "#fff", width: 1 } },
      hovertext: groups.map(({ texts }) => literal(texts.slice(0, 4).join("\n") + (texts.length > 4 ? "\n…" : ""))),
      hoverinfo: "text",
    };
    return [bars, marks];
  };
  const dead = RUNS.some((run) => run.bars.some((bar) => bar.kind === "dead"));
  const keys = dead ? [key("a curve is dotted while its agent is dead", INK, "dotted")] : [];
  return { id: "events", title: "Events", keys, height: 58 + 19 * Math.min(most, MAX_LANES), paint };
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
    lines: (run) => [...cigLines(run, "estimate"), ...run.curves.mean.filter(Boolean).map(truth)],
  };
}

/** `parts` are [curve, name, colour]. A value holds for the time since the previous report. */
function linkRow(id, title, axis, unit, parts) {
  const line = (run, [curve, name, colour]) => run.curves[curve].filter(Boolean).map((c) => ({ ...c, name, colour, shape: "vh" }));
  const keys = parts.map(([, name, colour]) => key(name, colour));
  return { id, title, axis, unit, keys, least: 10, fromZero: true, height: 130, lines: (run) => parts.flatMap((p) => line(run, p)) };
}

function showCurves(parent) {
  if (!END) return parent.append(el("p", { class: "quiet" }, "There is no trace: not one tick was played."));
  // In a comparison, a row of zeros would only push the rest apart.
  const shown = (...ids) => RUNS.some((run) => ids.some((id) => run.curves[id][0]?.y.some((y) => y > 0 || RUNS.length === 1)));
  const rows = [
    RUNS.some((run) => run.moments.length || run.bars.length) && timelineRow(),
    ...quantityRows(RUNS),
    RUNS.some((run) => run.curves.estimate.some(Boolean)) && estimateRow(),
    shown("loss", "blocked") && linkRow("loss", "Link loss", "Messages (%)", "%", [
      ["worst_loss", "lost on the worst link", "#b9c1cb"],
      ["blocked", "blocked by a cut or an absent agent", DATA.outageColours.cut],
      ["loss", "lost on all links", INK],
    ]),
    shown("delay") && linkRow("delay", "Link delay", "Delay (ms)", "ms", [["worst_delay", "longest", "#b9c1cb"], ["delay", "mean", INK]]),
  ].filter(Boolean);

  const tools = el("div", { class: "bar tools" });
  parent.append(tools);
  const charts = new Charts(parent, RUNS, rows, show);
  const inputs = ["from", "to"].map((id) =>
    el("input", { id, type: "number", step: "any", change: () => show(inputs.map((input) => input.valueAsNumber)) }));

  function show(span) {
    let [from, to] = span ?? [0, END];
    if (!(from < to)) [from, to] = charts.span;
    const length = Math.min(Math.max(to - from, RUNS[0].period), END);
    from = Math.min(Math.max(from, 0), END - length);
    charts.draw([from, from + length]);
    inputs.forEach((input, n) => (input.value = Number(charts.span[n].toFixed(3))));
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
  const thinned = RUNS.some((run) => run.thinned) ? " Calm stretches are thinned, with every peak kept; trace.csv has each tick." : "";
  parent.append(el("p", { class: "quiet" }, `Drag to zoom; double-click for all. A curve has a gap while its CIG is off the grid.${thinned}`));
  show(null);
}

function showDiagram(run) {
  const diagram = new Diagram(byId("diagram"), run), slider = byId("moment");
  const draw = () => {
    const time = Math.round(slider.value * run.period * 1e9) / 1e9;
    const now = run.outages.filter(({ start, stop }) => start <= time && time < (stop ?? Infinity));
    const outages = new Set(now.map(({ kind, who }) => JSON.stringify([kind, ...who])));
    const out = (...what) => outages.has(JSON.stringify(what));
    const volts = (curve) => curve?.y[curve.x.findLastIndex((x) => x <= time)];
    const cig = ({ name }, n) => [name, { v: volts(run.curves.v[n]), on: !out("off", name), agent: out("dead", name) ? "dead" : "alive" }];
    diagram.draw({
      cigs: new Map(run.cigs.map(cig)),
      buses: new Map(),
      links: run.links.filter(({ since }) => since <= time).map(({ ends }) => ({ ends, up: !out("cut", ...ends) })),
      events: run.events.filter(({ at }) => at <= time),
    });
    byId("moment-text").value = slider.ariaValueText = `${plain(time)} s`;
  };
  slider.max = Math.round(run.end / run.period);
  slider.value = slider.max;
  slider.parentElement.hidden = !run.end;
  slider.addEventListener("input", draw);
  draw();
}

for (const run of RUNS) {
  for (const [id, group] of Object.entries(run.curves)) run.curves[id] = group.map((packed) => unpack(packed, run.period));
}
if (byId("diagram")) {
  showDiagram(RUNS[0]);
  byId("save").href = URL.createObjectURL(new Blob([byId("scenario").textContent], { type: "application/yaml" }));
}
showCurves(byId("curves"));
