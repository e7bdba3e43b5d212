// Panels on one time axis: a row for each quantity, a column for each run, and one scale along each row.

const MAX_MARKS = 60;
const INK = "#1c2530";

/** The rows for f, V, P and Q. `lines(run)` gives a row's curves as {x, y, name, colour, ...}. */
function quantityRows(runs) {
  return Object.entries(DATA.panels).map(([id, panel]) => {
    const notes = runs.map(({ limits: { [id]: [low, high] } }) =>
      low < 0 ? `smallest rating ${plain(high)} kVA` : `band ${plain(low)}–${plain(high)} ${panel.unit}`);
    return {
      ...panel,
      id,
      axis: `${panel.symbol} (${panel.unit})`,
      keys: [key(new Set(notes).size > 1 ? "limits" : notes[0], "#56616e", "dashed")],
      rises: id === "v",
      limits: (run) => run.limits[id],
      lines: (run) => cigLines(run, id),
    };
  });
}

/** A curve for each CIG, dotted while its agent is dead. */
function cigLines(run, id) {
  const count = run.cigs.length;
  return run.cigs.flatMap(({ name, colour }, n) => {
    const curve = run.curves[id][n];
    if (!curve) return [];
    // Later curves are thinner, so that those which coincide all show.
    const width = count > DATA.named ? 1 : count > 4 ? 1.5 : 1.2 + 0.5 * (count - 1 - n);
    const line = { ...curve, name, cig: name, colour, width };
    const spans = run.outages.filter((outage) => outage.kind === "dead" && outage.who[0] === name);
    if (!spans.length) return [line];
    const dead = (i) => spans.some(({ start, stop }) => curve.x[i] >= start && curve.x[i] < (stop ?? Infinity));
    const part = (wanted) => curve.y.map((y, i) => (dead(i) === wanted || dead(i - 1) === wanted ? y : NaN));
    return [{ ...line, y: part(false) }, { ...line, y: part(true), dash: "2px,3px", name: `${name}, agent dead` }];
  });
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

class Charts {
  /** With `zoomed`, dragging a plot calls it with the span chosen, or null for all. */
  constructor(parent, runs, rows, zoomed = null) {
    Object.assign(this, { runs, rows, zoomed, highlight: "", span: [0, 1] });
    const box = el("div", { class: "charts", style: `--runs:${runs.length}` });
    this.cells = rows.map((row, n) => {
      const cells = runs.map((run) => el("div", { role: "group", "aria-label": `${row.title}: ${run.label}` }));
      box.append(el("h3", {}, row.title, ...row.keys.flatMap((entry) => [" ", entry])));
      if (runs.length > 1) box.append(el("div", { class: "row" }, ...runs.map((run) => el("b", { class: "quiet" }, run.label))));
      box.append(el("div", { class: "row", id: `row-${row.id}` }, ...cells));
      for (const cell of cells) cell.style.height = `${(row.height ?? 190) + (n === rows.length - 1 ? 20 : 0)}px`;
      return cells;
    });
    this.box = parent.appendChild(box);
  }

  /** The CIGs' colours, and a way to single one out. */
  legend() {
    const entries = new Map();
    for (const { cigs } of this.runs) {
      if (cigs.length <= DATA.named) {
        for (const { name, colour } of cigs) entries.set(colour + name, key(short(name, 24), colour));
      } else {
        const stops = [0, 1, 2, 3, 4].map((n) => cigs[Math.round((n * (cigs.length - 1)) / 4)].colour);
        const ramp = el("i", { class: "ramp", style: `background:linear-gradient(90deg,${stops})` });
        entries.set(cigs.length, el("span", { class: "key" }, cigs[0].name, ramp, cigs.at(-1).name));
      }
    }
    const names = new Set(this.runs.flatMap((run) => run.cigs.map((cig) => cig.name)));
    const change = (event) => {
      this.highlight = event.target.value;
      this.draw();
    };
    const choice = el("select", { id: "highlight", change }, new Option("none", ""), ...[...names].map((n) => new Option(n, n)));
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
      const layout = this.layout(row, run, range, r === this.rows.length - 1);
      const traces = row.paint?.(run, layout) ?? this.traces(row, lines[n]);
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

  listen(cell) {
    cell.on("plotly_doubleclick", () => this.zoomed(null));
    cell.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) this.zoomed([...cell.layout.xaxis.range]);
    });
  }

  traces(row, lines) {
    const faded = (line) => Boolean(this.highlight && line.cig && line.cig !== this.highlight);
    const ordered = [...lines].sort((a, b) => faded(b) - faded(a));
    return ordered.map((line) => ({
      x: line.x,
      y: line.y,
      mode: "lines",
      name: literal(line.name),
      line: {
        color: faded(line) ? "#d3d8de" : line.colour,
        width: faded(line) ? 1 : line.cig === this.highlight ? 2.2 : line.width ?? 1.5,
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
      shapes: [
        ...marks.map(({ at }) => rule({ color: "#b9c1cb", width: 1 }, { x0: at, x1: at, yref: "paper", y0: 0, y1: 1 })),
        ...levels.map((y) => rule({ color: "#56616e", width: 1, dash: "5px,4px" }, { layer: "above", xref: "paper", x0: 0, x1: 1, y0: y, y1: y })),
      ],
    };
  }
}
