// Panels on one time axis: a row for each quantity, a column for each run, and one scale along each row.

const MAX_MARKS = 60;
const INK = "#1c2530";

/** The rows for f, V, P and Q, or for other `panels` of the grid formers. `lines(run)` gives a row's curves as {x, y, name, colour, ...}. */
function quantityRows(runs, panels = DATA.panels) {
  return Object.entries(panels).map(([id, panel]) => {
    const notes = new Set(runs.filter((run) => run.limits[id]).map(({ limits: { [id]: [low, high] } }) =>
      low < 0 ? `smallest rating ${plain(high)} kVA` : `band ${plain(low)}–${plain(high)} ${panel.unit}`));
    return {
      ...panel,
      id,
      axis: `${panel.symbol} (${panel.unit})`,
      keys: notes.size ? [key(notes.size > 1 ? "limits" : [...notes][0], "#56616e", "dashed")] : [],
      rises: id === "v",
      limits: (run) => run.limits[id],
      lines: (run) => formerLines(run, id),
    };
  });
}

/** A row for each thing that other devices record, such as the power of generators. */
function deviceRows(runs) {
  return Object.entries(Object.assign({}, ...runs.map((run) => run.groups))).map(([id, group]) => {
    const members = new Map(runs.flatMap((run) => run.groups[id]?.members ?? []).map((member) => [member.join(), member]));
    const lines = (run) => (run.groups[id]?.members ?? []).flatMap(([name, colour], n, all) => {
      const curve = run.curves[id][n], former = run.formers.some((one) => one.name === name) ? name : "";
      return curve ? [{ ...curve, name, colour, former, width: lineWidth(n, all.length) }] : [];
    });
    const keys = members.size > DATA.named ? [] : [...members.values()].map(([name, colour]) => key(short(name, 24), colour));
    return { ...group, id, axis: group.symbol + (group.unit && ` (${group.unit})`), keys, height: 150, lines };
  });
}

/** Later curves are thinner, so that those which coincide all show. */
const lineWidth = (n, count) => (count > DATA.named ? 1 : count > 4 ? 1.5 : 1.2 + 0.5 * (count - 1 - n));

/** A curve for each grid former, dotted while its agent is dead. */
function formerLines(run, id) {
  return run.formers.flatMap(({ name, colour, dead: switches }, n) => {
    const curve = run.curves[id]?.[n];
    if (!curve) return [];
    const line = { ...curve, name, former: name, colour, width: lineWidth(n, run.formers.length) };
    if (!switches.length) return [line];
    const dead = (i) => holds(switches, curve.x[Math.max(i, 0)]);
    const part = (wanted) => curve.y.map((y, i) => (dead(i) === wanted || dead(i - 1) === wanted ? y : NaN));
    return [{ ...line, y: part(false) }, { ...line, y: part(true), dash: "2px,3px", name: `${name}, agent dead` }];
  });
}

/**
 * Of `spans`, each [start, stop, ...] in the order of their starts, those in view as {start, stop, members}.
 * None is too short to be seen at so many `pixels`, and those that touch are joined.
 */
function drawable(spans, [from, to], pixels) {
  const pixel = (to - from) / pixels, bars = [];
  for (const span of spans) {
    if (span[1] < from || span[0] > to) continue;
    if (!(span[0] <= bars.at(-1)?.stop + pixel / 2)) bars.push({ start: span[0], stop: span[0], members: [] });
    bars.at(-1).stop = Math.max(bars.at(-1).stop, span[1], span[0] + 3 * pixel);
    bars.at(-1).members.push(span);
  }
  return bars;
}

/** The range of a row's values within a span of time, or null if it has none there. */
function fit(row, runs, lines, [from, to]) {
  let low = Infinity, high = -Infinity;
  runs.forEach((run, n) => {
    // The rise from a dead grid would flatten all else, so it counts only when it fills much of the view.
    const counted = row.rises && run.energised - from < (to - from) / 2 ? run.energised : -Infinity;
    for (const { x, y } of lines[n]) {
      for (let i = 0; i < x.length; i++) {
        if ((x[i + 1] ?? x[i]) < from || (x[i - 1] ?? x[i]) > to) continue;
        if (y[i] < low && x[i] >= counted) low = y[i];
        if (y[i] > high) high = y[i];
      }
    }
  });
  if (low > high) return null;
  if (row.fromZero) [low, high] = [0, Math.max(high, row.least)];
  const margin = Math.max(0.07 * (high - low), (row.least - (high - low)) / 2);
  return [low - margin, high + margin];
}

const notice = (text, place) => ({ text, yref: "paper", y: 0.5, showarrow: false, font: { size: 13, color: INK }, ...place });

class Charts {
  /** With `zoomed`, dragging a plot calls it with the span chosen, or null for all. `prefix` begins the ids of the rows. */
  constructor(parent, runs, rows, zoomed = null, prefix = "row") {
    Object.assign(this, { runs, rows, zoomed, highlight: "", span: [0, 1] });
    const box = el("div", { class: "charts", style: `--runs:${runs.length}` });
    this.cells = rows.map((row, n) => {
      const cells = runs.map((run) => el("div", { role: "group", "aria-label": `${row.title}: ${run.label}` }));
      box.append(el("h3", {}, row.title, ...row.keys.flatMap((entry) => [" ", entry])));
      if (runs.length > 1) box.append(el("div", { class: "row" }, ...runs.map((run) => el("b", { class: "quiet" }, run.label))));
      box.append(el("div", { class: "row", id: `${prefix}-${row.id}` }, ...cells));
      for (const cell of cells) cell.style.height = `${(row.height ?? 190) + (n === rows.length - 1 ? 20 : 0)}px`;
      return cells;
    });
    this.box = parent.appendChild(box);
  }

  /** The grid formers' colours, and a way to single one out. */
  legend() {
    const entries = new Map();
    for (const { formers } of this.runs) {
      if (formers.length <= DATA.named) {
        for (const { name, colour } of formers) entries.set(colour + name, key(short(name, 24), colour));
      } else {
        const stops = [0, 1, 2, 3, 4].map((n) => formers[Math.round((n * (formers.length - 1)) / 4)].colour);
        const ramp = el("i", { class: "ramp", style: `background:linear-gradient(90deg,${stops})` });
        entries.set(formers.length, el("span", { class: "key" }, formers[0].name, ramp, formers.at(-1).name));
      }
    }
    const names = new Set(this.runs.flatMap((run) => run.formers.map((former) => former.name)));
    const change = (event) => {
      this.highlight = event.target.value;
      this.draw();
    };
    const choice = el("select", { change }, new Option("none", ""), ...[...names].map((n) => new Option(n, n)));
    return el("div", { class: "bar" }, ...entries.values(), el("label", {}, "Highlight ", choice));
  }

  /** Rows on the screen are drawn at once and the rest after them, so that large runs stay quick to zoom. */
  draw(span = this.span) {
    this.span = span;
    clearTimeout(this.timer);
    const later = [];
    const places = this.cells.map(([cell]) => cell.getBoundingClientRect());
    places.forEach(({ top, bottom }, r) => (bottom > 0 && top < innerHeight ? this.drawRow(r) : later.push(r)));
    const next = () => {
      this.box.ariaBusy = later.length > 0;
      if (later.length) this.timer = setTimeout(() => next(this.drawRow(later.shift())), 20);
    };
    next();
  }

  drawRow(r) {
    const row = this.rows[r], lines = this.runs.map((run) => row.lines?.(run) ?? []);
    const range = fit(row, this.runs, lines, this.span) ?? [0, 1];
    this.runs.forEach((run, n) => {
      const cell = this.cells[r][n], fresh = !cell.data;
      const layout = this.layout(row, run, range, r === this.rows.length - 1), pixels = Math.max(cell.clientWidth - 78, 100);
      if (!row.paint) this.shadeDark(run, layout, pixels);
      if (run.lost?.includes(row.table)) layout.annotations.push(notice(`${row.table}.csv is lost`, { xref: "paper", x: 0.5 }));
      const traces = row.paint?.(run, layout, pixels) ?? this.traces(row, lines[n]);
      Plotly.react(cell, traces, layout, {
        responsive: true,
        displaylogo: false,
        showTips: false,
        doubleClick: false,
        displayModeBar: this.zoomed && !row.paint ? "hover" : false,
        modeBarButtons: [["toImage"]],
        toImageButtonOptions: { format: "svg", filename: row.id },
      });
      if (fresh && this.zoomed) this.listen(cell);
    });
  }

  /** No curve is drawn while the grid is dark, and the gap has to say why. */
  shadeDark(run, layout, pixels) {
    const spans = run.dark.flatMap((start, n) => (n % 2 ? [] : [[start, run.dark[n + 1] ?? run.end]]));
    const [from, to] = this.span;
    for (const { start, stop, members } of drawable(spans, this.span, pixels)) {
      const [x0, x1] = [Math.max(start, from), Math.min(stop, to)];
      layout.shapes.push({ type: "rect", layer: "below", x0, x1, yref: "paper", y0: 0, y1: 1, fillcolor: "#dfe3e8", line: { width: 0 } });
      if ((x1 - x0) * pixels > 45 * (to - from)) layout.annotations.push(notice(members.length > 1 ? "dark at times" : "dark", { x: (x0 + x1) / 2 }));
    }
  }

  listen(cell) {
    cell.on("plotly_doubleclick", () => this.zoomed(null));
    cell.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) this.zoomed([...cell.layout.xaxis.range]);
    });
  }

  traces(row, lines) {
    const faded = (line) => Boolean(this.highlight && line.former && line.former !== this.highlight);
    const ordered = [...lines].sort((a, b) => faded(b) - faded(a));
    return ordered.map((line) => ({
      x: line.x,
      y: line.y,
      mode: "lines",
      name: literal(line.name),
      line: {
        color: faded(line) ? "#d3d8de" : line.colour,
        width: faded(line) ? 1 : line.former === this.highlight ? 2.2 : line.width ?? 1.5,
        dash: line.dash ?? "solid",
        shape: line.shape ?? "linear",
      },
      hovertemplate: faded(line) ? "" : `%{fullData.name}<br>%{y:.6~g} ${row.unit} at %{x:.7~g} s<extra></extra>`,
      hoverinfo: faded(line) ? "skip" : "all",
    }));
  }

  layout(row, run, range, last) {
    const rule = (line, place) => ({ type: "line", layer: "below", line, ...place });
    const moments = run.moments.filter(({ at }) => at >= this.span[0] && at <= this.span[1]);
    const marks = moments.length > MAX_MARKS ? [] : moments;
    const levels = (row.limits?.(run) ?? []).filter((y) => y > range[0] && y < range[1]);
    const axis = { zeroline: false, linecolor: "#8b96a3", ticks: "outside", ticklen: 3, tickcolor: "#8b96a3" };
    const title = (text) => ({ text, standoff: 6, font: { size: 12 } });
    return {
      margin: { l: 66, r: 12, t: 6, b: last ? 42 : 22 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: INK },
      showlegend: false,
      hovermode: "closest",
      hoverlabel: { align: "left" },
      dragmode: this.zoomed ? "zoom" : false,
      xaxis: { ...axis, range: [...this.span], showgrid: false, fixedrange: !this.zoomed, title: title(last ? "Time (s)" : "") },
      yaxis: { ...axis, range: [...range], fixedrange: true, gridcolor: "#eef1f4", tickformat: ".7~f", nticks: 6, title: title(row.axis ?? "") },
      annotations: [],
      shapes: [
        ...marks.map(({ at }) => rule({ color: "#b9c1cb", width: 1 }, { x0: at, x1: at, yref: "paper", y0: 0, y1: 1 })),
        ...levels.map((y) => rule({ color: "#56616e", width: 1, dash: "5px,4px" }, { layer: "above", xref: "paper", x0: 0, x1: 1, y0: y, y1: y })),
      ],
    };
  }
}
