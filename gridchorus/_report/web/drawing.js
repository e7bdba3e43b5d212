// One picture of the grid at one zoom. Symbols shrink with the cells, down to a size that can still be seen.

const FULL_CELL = { across: 240, down: 150 };
const DARK_BUS = 0.05;
/** By the distance from nominal voltage, in widths of the band. */
const VOLTAGE_COLOURS = [[-1, [8, 69, 148]], [-0.25, [84, 170, 226]], [0, [168, 176, 184]], [0.25, [244, 165, 60]], [1, [178, 24, 43]]];
const RANK = { trouble: 0, agent: 1, link: 2, extreme: 3, off: 4, reading: 5, bus: 6, volts: 7, device: 8, branch: 9 };

const showVolts = (volts) => (volts < 2000 ? `${volts.toFixed(1)} V` : `${(volts / 1e3).toFixed(2)} kV`);
/** A power in kW or kvar. */
const showPower = (kilo, unit) => (Math.abs(kilo) < 2000 ? `${(Math.round(10 * kilo) / 10 + 0).toFixed(1)} k${unit}` : `${(kilo / 1e3).toFixed(2)} M${unit}`);

function voltageColour(volts, { voltage, band }) {
  if (!Number.isFinite(volts)) return "#fff";
  if (volts < DARK_BUS * voltage) return INK;
  const off = clamp((volts / voltage - 1) / (band || 1e-9), -1, 1);
  const n = Math.max(VOLTAGE_COLOURS.findIndex(([at]) => at >= off), 1);
  const [[from, low], [to, high]] = VOLTAGE_COLOURS.slice(n - 1, n + 1);
  return `rgb(${low.map((value, i) => Math.round(value + ((high[i] - value) * (off - from)) / (to - from)))})`;
}

/** The lowest and the highest of the buses that are not dark, each as [name, volts]; and how many are dark. */
function extremes(buses, { voltage }) {
  const live = [...buses].filter(([, volts]) => volts >= DARK_BUS * voltage).sort((a, b) => a[1] - b[1]);
  return { lowest: live[0], highest: live.at(-1), dark: [...buses.values()].filter((volts) => volts < DARK_BUS * voltage).length };
}

/** Joins the two directions of each link. */
function pairs(directions) {
  return [...grouped(directions, (way) => JSON.stringify([...way.ends].sort()))].map(([id, ways]) => {
    const up = ways.filter((way) => way.up).length, { ends } = ways[0];
    const state = up === ways.length ? "up" : up ? "cut one way" : "cut";
    return { id, ends, ways, state, name: ends.join(ways.length > 1 ? " – " : " → ") };
  });
}

class Drawing {
  /** `frame` has the picture's `width` and `height`, a cell's `across` and `down`, and each bus's `cell` and `point`. */
  constructor(setup, frame, state) {
    Object.assign(this, frame, { setup, state, labels: new Labels(frame.width, frame.height), centres: new Map() });
    this.bar = clamp(this.down / 9, 2.5, 14);
    this.radius = clamp(Math.min(this.down / 9, this.across / 3), 7, 14);
    this.crowded = Math.min(this.across, this.down) < 24;
  }

  nodes() {
    const { elements } = this.state, devices = elements.filter(({ type }) => type === "device");
    const branches = devices.filter(({ buses }) => buses.length > 1);
    const single = grouped(devices.filter(({ buses }) => buses.length === 1), ({ buses }) => buses[0]);
    const { lowest, highest } = extremes(this.state.buses, this.setup);
    this.notable = [lowest?.[0], highest?.[0]];
    this.sensorLies = grouped(elements.filter(({ type }) => type === "sensor"), ({ agent }) => agent);
    const agents = [...grouped(this.setup.agents, ({ bus }) => bus).values()].flatMap((group) => group.flatMap((one, n) => this.agent(one, n, group.length)));
    const seen = this.buses.filter((bus) => this.inSight(this.point(bus)));
    return [
      ...pairs(elements.filter(({ type }) => type === "link")).flatMap((link) => this.link(link)),
      ...this.branches(branches),
      ...seen.flatMap((bus) => [...this.devices(bus, single.get(bus) ?? []), this.bus(bus)]),
      ...agents,
      ...this.labels.placed(),
    ];
  }

  inSight(...points) {
    const beyond = (axis, size, cell) => points.every((p) => p[axis] < -cell) || points.every((p) => p[axis] > size + cell);
    return !beyond(0, this.width, this.across) && !beyond(1, this.height, this.down);
  }

  bus(name) {
    const [x, y] = this.point(name), volts = this.state.buses.get(name), { bar, labels, setup } = this;
    const half = clamp(this.across / 14, 1.5, 3.5), known = Number.isFinite(volts), dark = volts < DARK_BUS * setup.voltage;
    const text = !known ? "" : dark ? "dark" : showVolts(volts), outside = Math.abs(volts / setup.voltage - 1) > setup.band;
    labels.avoid(x, y, half + 1, bar);
    if (this.down > 28) {
      labels.add(RANK.bus, name, [[x + half + 3, y - 9, 1], [x - half - 3, y - 9, -1], [x, y - bar - 8, 0]], "small", this.across - 10);
      labels.add(RANK.volts, text, [[x - half - 3, y + 10, -1], [x + half + 3, y + 10, 1]], outside ? "bad" : "", this.across - 14);
    }
    if ((this.across < 70 || this.down <= 28) && this.notable.includes(name)) {
      labels.add(RANK.extreme, `${name}: ${text}`, around(x, y, bar + 2), outside ? "bad" : "");
    }
    const about = `bus ${name}` + (known ? `\n${showVolts(volts)}, ${(volts / setup.voltage).toFixed(3)} per unit` : "");
    const style = `fill:${voltageColour(volts, setup)}` + (this.crowded && known ? ";stroke:none" : "");
    return svg("rect", { class: "bus", x: x - half, y: y - bar, width: 2 * half, height: 2 * bar, style, "data-about": about });
  }

  branches(devices) {
    const legs = devices.flatMap((device) => device.buses.slice(1).map((bus) => {
      const ends = [device.buses[0], bus].sort((a, b) => this.cell(a).row - this.cell(b).row || this.cell(a).column - this.cell(b).column);
      return { device, ends };
    }));
    const leadRight = new Set(legs.filter(({ ends: [a, b] }) => this.cell(a).row === this.cell(b).row).map(({ ends }) => ends[0]));
    return [...grouped(legs, ({ ends }) => JSON.stringify(ends)).values()].flatMap((parallel) => parallel.flatMap(({ device, ends }, n) => {
      if (!this.inSight(...ends.map(this.point))) return [];
      const shift = parallel.length > 1 ? (n / (parallel.length - 1) - 0.5) * 1.5 * this.bar : 0;
      const { d, x, y } = this.route(ends, shift, leadRight.has(ends[0]) ? -1 : 1);
      // Where the buses are too small to show their colours, the lines between them do.
      const volts = Math.min(...ends.map((bus) => this.state.buses.get(bus)));
      const style = this.crowded && device.on && volts >= 0 ? `stroke:${voltageColour(volts, this.setup)};stroke-width:2` : "";
      const size = clamp(this.across / 70, 0.5, 1.3), clear = 9 + (device.glyph ? 6 * size : 0);
      if (device.glyph) this.labels.avoid(x, y, 10 * size, 6 * size);
      const places = [[x, y - clear, 0], [x, y + clear, 0]];
      if (device.on) this.labels.add(RANK.branch, device.name, places, "small", this.down > 60 ? this.across - 90 : 0);
      else this.labels.add(RANK.off, `${device.name} open`, places, "small bad", this.crowded ? 0 : 2 * this.across);
      const flow = this.flow(device), towards = this.point(device.buses[flow?.p < 0 ? 0 : 1]);
      const line = svg("path", { d, style }), arrows = [];
      if (flow) {
        // Both powers count in the direction of the arrow, which is that of P.
        const sign = flow.p < 0 ? -1 : 1, level = this.cell(ends[0]).row === this.cell(ends[1]).row;
        const turn = level ? (towards[0] > x ? 0 : 180) : towards[1] > y ? 90 : 270;
        arrows.push(svg("path", { class: "flow", d: "M6 0l-11 -5v10z", style: `fill:${INK}`, transform: `translate(${x} ${y}) rotate(${turn}) translate(${device.glyph ? 20 : 0})` }));
        this.showFlow({ p: sign * flow.p, q: sign * flow.q }, ...(level ? [x, y + clear + 4] : [x + 36, y + 4]));
      }
      return this.symbol(device, line, ...arrows, ...(device.glyph ? [glyph(device.glyph, x, y, size)] : []));
    }));
  }

  /** From the upper bus, or the left one. A folded path turns on `side`. Also gives the place for a label. */
  route(ends, shift, side) {
    const [a, b] = ends.map(this.cell), columns = b.column - a.column, rows = b.row - a.row;
    const [[x1, y1], [x2, y2]] = ends.map(this.point).map(([x, y]) => [x, y + shift]);
    // The turn keeps clear of the next bus's voltage, once that has room to be shown.
    const half = (this.across > 85 ? Math.min(this.across - 60, 0.46 * this.across) : 0.46 * this.across) - shift, low = 0.6 * this.bar;
    if (!rows && columns === 1) return { d: `M${x1} ${y1}H${x2}`, x: (x1 + x2) / 2, y: y1 };
    if (!rows) {
      const under = y1 + 0.44 * this.down;
      return { d: `M${x1} ${y1 + low}h${half}V${under}H${x2 - half}V${y2 + low}H${x2}`, x: (x1 + x2) / 2, y: under };
    }
    if (Math.abs(columns) === 1 || (!columns && rows === 1)) {
      const gutter = x1 + (columns || side) * half;
      return { d: `M${x1} ${y1 + (columns ? low : 0)}H${gutter}V${y2}H${x2}`, x: gutter, y: y2 - 0.3 * this.down };
    }
    const [cx, cy] = [Math.max(x1, x2) + 0.8 * this.across + 0.08 * (y2 - y1), (y1 + y2) / 2];
    return { d: `M${x1} ${y1}Q${cx} ${cy} ${x2} ${y2}`, x: (x1 + 2 * cx + x2) / 4, y: cy };
  }

  devices(bus, group) {
    const [busX, busY] = this.point(bus), slot = Math.min((0.9 * this.across) / group.length, 140);
    const usual = clamp(Math.min(this.down / 85, slot / 22, this.across / 50), 0.25, 1), rail = busY + this.bar + 6 * usual;
    return group.map((device, n) => {
      const size = device.added ? 1.2 : usual, x = busX + (n - (group.length - 1) / 2) * slot, y = rail + 5 * usual + 10 * size;
      const below = [[x, y + 10 * size + 8, 0], ...(this.down < FULL_CELL.down ? [] : [[x, y + 10 * size + 21, 0]])];
      this.labels.avoid(x, y, 8 * size, 10 * size);
      if (device.added) this.labels.add(RANK.trouble, device.noun, [...below, ...around(x, y, 12)], "bad");
      else if (this.down > 55) this.labels.add(device.on ? RANK.device : RANK.off, device.name + (device.on ? "" : " off"), below, device.on ? "small" : "small bad", this.across < FULL_CELL.across ? slot + 14 : Infinity);
      if (this.flow(device)) this.showFlow(this.flow(device), x, y + 10 * size + 21);
      const lead = svg("path", { d: `M${busX} ${busY}V${rail}H${x}V${y - 10 * size}`, style: `stroke-width:${0.5 + usual}` });
      return this.symbol(device, lead, glyph(device.glyph, x, y, size));
    });
  }

  /** Returns the kW and kvar of a device in service, if the trace has them. */
  flow({ heading, on }) {
    const [p, q] = ["p_w", "q_var"].map((key) => this.state.power?.(heading, key));
    return on && Number.isFinite(p + q) ? { p, q } : null;
  }

  showFlow({ p, q }, x, y) {
    if (this.down <= 55) return;
    this.labels.add(RANK.reading, showPower(p, "W"), [[x, y, 0], ...around(x, y, 8)], "small");
    this.labels.add(RANK.reading, showPower(q, "var"), [[x, y + 13, 0]], "small");
  }

  symbol(device, ...parts) {
    const { noun, name, on, settings, added, buses } = device, flow = this.flow(device);
    const power = flow ? `\n${showPower(flow.p, "W")}, ${showPower(flow.q, "var")}${buses[1] ? ` from ${buses[0]} to ${buses[1]}` : ""}` : "";
    const about = `${noun} ${name}${on ? "" : ", out of service"}\n${settings}${power}`;
    return svg("g", { class: added ? "added" : on ? "" : "off", "data-about": about }, ...parts);
  }

  /** Draws an agent above its device's bus, or along the top if it has no device. A CIG is round, and any other square. */
  agent({ name, bus, cig, colour, about, glyph: extra }, n, count) {
    const { v, on, agent, charge } = this.state.agents.get(name), r = this.radius, free = bus === null;
    const [busX, busY] = free ? [this.width / 2, 0] : this.point(bus);
    const slot = free ? this.width / (count + 1) : clamp(this.across / count, (extra ? 4 : 2.3) * r, 110);
    const x = busX + (n - (count - 1) / 2) * slot, y = free ? r + 2 : busY - Math.max(0.44 * this.down, this.bar + r + 5);
    this.centres.set(name, [x, y]);
    if (!this.inSight([x, y])) return [];
    const lies = this.sensorLies.get(name) ?? [], failed = !on ? "off the grid" : agent === "alive" ? "" : `agent ${agent}`;
    const values = [on && Number.isFinite(v) && showVolts(v), Number.isFinite(charge) && `${charge.toFixed(0)} %`].filter(Boolean).join(", ");
    const places = (first) => [first, ...around(x, y, r + 2)];
    this.labels.avoid(x, y, r);
    if (extra) this.labels.avoid(x + 1.9 * r, y, 0.6 * r, 0.8 * r);
    this.labels.add(this.setup.agents.length > DATA.named ? RANK.agent : RANK.trouble, name, places([x - 5, y + r + 9, -1]));
    this.labels.add(RANK.trouble, failed || (lies.length ? "false sensor" : ""), places([x + 5, y + r + 9, 1]), failed ? "small bad" : "small bad lie");
    if (this.down > 60) this.labels.add(RANK.reading, values, [[x + 5, y + r + 9, 1], [x + 5, y + r + 22, 1]], "small");
    const sign = failed ? "M-6 -6l12 12m0 -12l-12 12" : cig ? "M-8 0q4 -10 8 0t8 0" : "M-6 6l6 -12l6 12m-10 -4h8";
    return svg("g", { "data-about": [`${cig ? "CIG" : "agent"} ${name}`, about, values, failed, ...lies.map(({ text }) => text)].filter(Boolean).join("\n") },
      ...(free ? [] : [svg("path", { class: on && cig ? "" : "off", d: `M${x} ${y}V${busY - this.bar - Math.min(6, this.down / 20)}H${busX}V${busY - this.bar}` })]),
      ...(extra ? [svg("path", { d: `M${x} ${y}h${1.9 * r}` }), glyph(extra, x + 1.9 * r, y, r / 14)] : []),
      svg(cig ? "circle" : "rect", { ...(cig ? { cx: x, cy: y, r } : { x: x - r, y: y - r, width: 2 * r, height: 2 * r }), fill: on ? colour : "#c3cad2" }),
      svg("path", { class: "wave", d: sign, transform: `translate(${x} ${y}) scale(${r / 14})` }));
  }

  link({ ends, ways, state, name }) {
    const [[x1, y1], [x2, y2]] = ends.map((agent) => this.centres.get(agent)), length = Math.hypot(x2 - x1, y2 - y1) || 1;
    // It bows upwards, or to the right if it is upright.
    const headroom = Math.min(y1, y2) > 0 ? Math.max(2 * Math.min(y1, y2) - 24, 30) : Infinity;
    const bow = (Math.min(length / 4, 90, headroom) / length) * (Math.sign(x2 - x1) || Math.sign(y2 - y1));
    const [cx, cy] = [(x1 + x2) / 2 + bow * (y2 - y1), (y1 + y2) / 2 - bow * (x2 - x1)];
    const [x, y] = [(x1 + 2 * cx + x2) / 4, (y1 + 2 * cy + y2) / 4], lies = ways.filter((way) => way.lie);
    const kind = `talk ${state !== "up" ? "cut" : lies.length ? "lie" : ""}`;
    const parts = [svg("path", { d: `M${x1} ${y1}Q${cx} ${cy} ${x2} ${y2}` })];
    // An arrow shows the one direction that there is, or that is left.
    const only = ways.length === 1 ? ways[0] : state === "cut one way" && ways.find((way) => way.up);
    if (only) {
      const angle = (Math.atan2(y2 - y1, x2 - x1) * 180) / Math.PI + (only === ways[0] ? 0 : 180);
      parts.push(svg("path", { class: only.up && !only.lie ? "arrow up" : "arrow", d: "M7 0l-13 -5v10z", transform: `translate(${x} ${y}) rotate(${angle})` }));
      this.labels.avoid(x, y, 6);
    }
    const text = [state !== "up" && `× ${state}`, lies.length && "false data"].filter(Boolean).join(", ");
    this.labels.add(RANK.link, text, [[x, y, 0], ...around(x, y, 8)], state === "up" ? "small bad lie" : "small bad");
    const about = [`link ${name}: ${state}`, ...lies.map((way) => way.lie)].join("\n");
    return svg("g", { class: kind, "data-about": about }, ...parts);
  }
}

const glyph = (d, x, y, size) =>
  svg("path", { class: "glyph", d, transform: `translate(${x} ${y}) scale(${size})`, style: `stroke-width:${(0.5 + Math.min(size, 1)) / size}` });

/** Places for a label on each side of a point. */
const around = (x, y, gap) => [[x, y - gap - 7, 0], [x + gap + 2, y, 1], [x - gap - 2, y, -1], [x, y + gap + 7, 0]];
