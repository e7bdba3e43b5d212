// The one-line diagram, with the communication graph drawn over it.

const ROW = 168;
const SLOT = 84;

class Diagram {
  constructor(parent, scene) {
    this.scene = scene;
    const { cigs, lines, loads } = scene;
    const buses = [...new Set([...lines.flatMap((line) => line.ends), ...[...cigs, ...loads].map((x) => x.bus)])];
    this.at = new Map(buses.map((bus) => [bus, [cigs, loads].map((all) => all.filter((x) => x.bus === bus))]));
    const crowd = Math.max(...[...this.at.values()].flat().map((group) => group.length));
    const room = Math.max(parent.clientWidth, 500);
    this.cell = Math.max(crowd * SLOT + 14, Math.min(220, room / buses.length));
    this.places = placeBuses(buses, lines, Math.max(Math.floor(room / this.cell + 0.01), buses.length > 8 ? 6 : 4));
    const cells = [...this.places.values()];
    const width = (Math.max(...cells.map((cell) => cell.column)) + 1) * this.cell + 20;
    const height = (Math.max(...cells.map((cell) => cell.row)) + 1) * ROW + 44;
    this.picture = svg("svg", {
      viewBox: `-10 0 ${width} ${height}`,
      style: `width:100%;max-width:${width}px;min-width:${width * 0.58}px`,
      role: "img",
      "aria-label": "One-line diagram with the communication graph",
    });
    const keys = [key("power line", INK), key("communication link", "#3d8fc4", "dashed"), key("cut link", "#b03a00", "dotted")];
    parent.append(el("div", { class: "diagram", tabindex: 0 }, this.picture), el("p", { class: "bar quiet" }, ...keys));
  }

  point(bus) {
    const { column, row } = this.places.get(bus);
    return [(column + 0.5) * this.cell, row * ROW + 144];
  }

  /**
   * `state` has `cigs` (a Map to {v, on, agent}), `buses` (a Map to volts, which may be empty),
   * `links` ([{ends, up}], one for each direction) and the `events` so far.
   */
  draw(state) {
    const switched = (kind, item, on, off) => {
      const last = state.events.findLast((event) => event[kind] === item.name && [on, off].includes(event.do));
      return last ? last.do === on : item.on;
    };
    const centres = new Map(), parts = [];
    for (const line of this.scene.lines) parts.push(...this.line(line, switched("line", line, "close_line", "open_line")));
    for (const [bus, [cigs, loads]] of this.at) {
      const [x, y] = this.point(bus), spread = (group, n) => x + (n - (group.length - 1) / 2) * SLOT;
      parts.push(svg("path", { class: "bus", d: `M${x} ${y - 14}v28` }), label(x + 6, y - 6, bus, "small side", 9));
      if (state.buses.has(bus)) parts.push(label(x - 6, y + 15, `${state.buses.get(bus).toFixed(this.cell > 130 ? 1 : 0)} V`, "end"));
      cigs.forEach((cig, n) => {
        centres.set(cig.name, [spread(cigs, n), y - 74]);
        parts.push(...this.cig(cig, state.cigs.get(cig.name), spread(cigs, n), x, y));
      });
      loads.forEach((load, n) => {
        const at = spread(loads, n), on = switched("load", load, "load_on", "load_off");
        parts.push(
          svg("path", { class: on ? "" : "off", d: `M${x} ${y + 14}v8H${at}v8` }),
          svg("path", { class: on ? "arrow" : "arrow off", d: `M${at - 5} ${y + 30}h10l-5 9z` }),
          label(at, y + 52, on ? load.name : `${load.name} off`, "small"),
        );
      });
    }
    this.picture.replaceChildren(...pairs(state.links).flatMap((link) => this.link(link, centres)), ...parts);
  }

  line({ name, ends }, closed) {
    const [[x1, y1], [x2, y2]] = ends.map((bus) => this.point(bus)).sort((a, b) => a[1] - b[1] || a[0] - b[0]);
    const half = this.cell / 2 - 4, near = Math.abs(x2 - x1) < 1.5 * this.cell;
    // Anything but a line to the next cell keeps to the gutters between cells.
    const side = Math.sign(x2 - x1) || this.freeSide(x1, y1), gutter = x1 + side * half;
    let d = `M${x1} ${y1}H${x2}`, mark = [(x1 + x2) / 2, y1 - 6];
    if (y1 !== y2 && near) {
      d = x1 === x2 ? `M${x1} ${y1}H${gutter}V${y2}H${x2}` : `M${x1} ${y1 + 9}H${gutter}V${y2}H${x2}`;
      mark = [gutter, y2 - 30];
    } else if (!near) {
      d = `M${x1} ${y1 + 9}H${gutter}V${y2 + 62}H${x2 - side * half}V${y2 + 9}H${x2}`;
      mark = [gutter + side * 32, y2 + 66];
    }
    const parts = [svg("path", { class: closed ? "" : "off", d }, svg("title", {}, name))];
    if (!closed) parts.push(label(mark[0], mark[1] - 14, `${name} open`, "small bad", 20));
    else if (this.cell > 130) parts.push(label(...mark, name, "small"));
    return parts;
  }

  /** The side on which a folded path turns: the right, unless a line leaves that way already. */
  freeSide(x, y) {
    const beside = (ends) => ends.map((bus) => this.point(bus)).every(([a, b]) => b === y && Math.abs(a - x - this.cell / 2) < this.cell);
    return this.scene.lines.some(({ ends }) => beside(ends)) ? -1 : 1;
  }

  cig({ name, colour, law, rating }, { v, on, agent }, x, busX, busY) {
    const y = busY - 74, trouble = !on ? "off the grid" : agent === "alive" ? "" : `agent ${agent}`;
    return [
      svg("path", { class: on ? "" : "off", d: `M${x} ${y + 14}V${busY - 20}H${busX}v6` }),
      svg("circle", { cx: x, cy: y, r: 14, fill: on ? colour : "#c3cad2" }, svg("title", {}, `${name}: ${rating / 1e3} kVA, law ${law}`)),
      svg("path", { class: "wave", "pointer-events": "none", d: trouble ? `M${x - 6} ${y - 6}l12 12m0 -12l-12 12` : `M${x - 8} ${y}q4 -10 8 0t8 0` }),
      label(x - 5, y + 27, name, "end", this.cell > 130 ? 11 : 6),
      label(x + 5, y + 27, on && Number.isFinite(v) ? `${v.toFixed(this.cell > 130 ? 1 : 0)} V` : "", "side small"),
      label(x, y + 42, trouble, "small bad", 20),
    ];
  }

  link({ ends, state, name }, centres) {
    const [[x1, y1], [x2, y2]] = ends.map((cig) => centres.get(cig));
    const bend = Math.min(Math.hypot(x2 - x1, y2 - y1) / 4, 120);
    const [cx, cy] = y1 === y2 ? [(x1 + x2) / 2, y1 - bend] : [(x1 + x2) / 2 + (x1 < this.cell ? 1 : -1) * 1.6 * bend, (y1 + y2) / 2];
    const d = `M${x1} ${y1}Q${cx} ${cy} ${x2} ${y2}`;
    const path = svg("path", { class: state === "up" ? "talk" : "talk cut", d }, svg("title", {}, `${name}: ${state}`));
    return state === "up" ? [path] : [path, label((x1 + 2 * cx + x2) / 4, (y1 + 2 * cy + y2) / 4 + 4, `× ${state}`, "small bad")];
  }
}

function label(x, y, text, kind = "", length = 14) {
  return svg("text", { x, y, class: kind }, short(text, length), svg("title", {}, text));
}

/** Joins the two directions of each link. */
function pairs(directions) {
  const found = new Map();
  for (const way of directions) {
    const id = JSON.stringify([...way.ends].sort());
    if (!found.has(id)) found.set(id, { id, ends: way.ends, ways: [] });
    found.get(id).ways.push(way);
  }
  return [...found.values()].map((link) => {
    const up = link.ways.filter((way) => way.up).length;
    const state = up === link.ways.length ? "up" : up ? "cut one way" : "cut";
    return { ...link, state, name: link.ends.join(link.ways.length > 1 ? " – " : " → ") };
  });
}
