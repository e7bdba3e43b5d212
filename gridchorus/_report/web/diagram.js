// The one-line diagram, with the communication graph over it: its frame, legend, panning and zooming.

const TALLEST = 680;
const EDGE = { side: 24, top: 56 };

class Diagram {
  /** `elements` has every device that the grid begins with, and no later state of one before its first. */
  constructor(parent, setup, elements) {
    const devices = [...grouped(elements.filter(({ type, added }) => type === "device" && !added), ({ noun, name }) => `${noun} ${name}`).values()].map(([first]) => first);
    const branches = devices.filter(({ buses }) => buses.length > 1);
    const placed = setup.agents.filter(({ bus }) => bus !== null);
    const buses = [...new Set([...branches, ...devices].flatMap((device) => device.buses).concat(placed.map(({ bus }) => bus)))];
    const crowds = [...grouped(devices.filter(({ buses }) => buses.length === 1), ({ buses }) => buses[0]).values(), ...grouped(placed, ({ bus }) => bus).values()];
    const widest = crowds.reduce((most, group) => Math.max(most, 140 * group.length), FULL_CELL.across);
    Object.assign(this, { setup, buses, widest, zoom: 1, centre: [0, 0] });

    this.picture = svg("svg", { role: "img", tabindex: 0, "aria-label": "One-line diagram. Plus and minus zoom, and the arrow keys pan." });
    this.tip = el("div", { class: "tip" });
    this.caption = el("p", { class: "quiet" });
    this.box = el("div", { class: "diagram" }, this.picture, this.tip);
    parent.append(this.tools(devices), this.box, this.legend(devices), this.caption);
    Object.assign(this, bestPlaces(buses, branches, Math.max(this.box.clientWidth, 300), TALLEST));
    this.listen();
    new ResizeObserver(() => this.width !== this.box.clientWidth && this.redrawSoon()).observe(this.box);
  }

  /** `state` has the `elements` that hold, `agents` (a Map to {v, on, agent, charge}), `buses` (a Map to volts) and a `note`. */
  draw(state = this.state) {
    if (!(this.state = state)) return;
    const { columns, rows } = this, [across, down] = this.cellSize();
    const fit = (value, size, cell, count) => (count * cell <= size ? count / 2 : clamp(value, size / 2 / cell, count - size / 2 / cell));
    this.centre = [fit(this.centre[0], this.width - 2 * EDGE.side, across, columns), fit(this.centre[1], this.height - EDGE.top, down, rows)];
    const cell = (bus) => this.places.get(bus), [x, y] = this.middle();
    const point = (bus) => [x + (cell(bus).column + 0.5 - this.centre[0]) * across, y + (cell(bus).row + 0.5 - this.centre[1]) * down];
    const frame = { width: this.width, height: this.height, across, down, cell, point, buses: this.buses };
    const found = this.found ? [svg("circle", { class: "found", cx: point(this.found)[0], cy: point(this.found)[1], r: 26 })] : [];
    this.picture.setAttribute("height", this.height);
    this.picture.classList.toggle("zoomed", this.zoom > 1);
    this.picture.replaceChildren(...found, ...new Drawing(this.setup, frame, state).nodes());

    const { lowest, highest, dark } = extremes(state.buses, this.setup), told = ([bus, volts]) => `${showVolts(volts)} at ${bus}`;
    const range = lowest ? `The lowest bus voltage is ${told(lowest)}, and the highest ${told(highest)}.` : "";
    const unfed = !dark ? "" : lowest ? `${dark} of ${state.buses.size} buses ${dark > 1 ? "are" : "is"} dark.` : "Every bus is dark.";
    this.caption.textContent = [range, unfed, state.note].filter(Boolean).join(" ");
  }

  redrawSoon() {
    cancelAnimationFrame(this.request);
    this.request = requestAnimationFrame(() => this.draw());
  }

  middle() {
    return [this.width / 2, (this.height + EDGE.top - 12) / 2];
  }

  /** At a zoom of 1 the whole grid fits. Each side of a cell then grows until it has its full size. */
  cellSize() {
    this.width = this.box.clientWidth;
    const across = Math.min(Math.max(this.width - 2 * EDGE.side, 50) / this.columns, this.widest);
    const down = Math.min((TALLEST - EDGE.top) / this.rows, FULL_CELL.down, Math.max(2.5 * across, 40));
    this.height = Math.max(Math.ceil(this.rows * down) + EDGE.top, 190);
    this.mostZoom = Math.max(this.widest / across, FULL_CELL.down / down);
    this.zoom = clamp(this.zoom, 1, this.mostZoom);
    return [Math.min(across * this.zoom, this.widest), Math.min(down * this.zoom, FULL_CELL.down)];
  }

  /** The place at `pixel` stays where it is. */
  zoomBy(factor, pixel = this.middle()) {
    const before = this.cellSize();
    this.zoom *= factor;
    const after = this.cellSize();
    this.centre = this.centre.map((at, n) => at + (pixel[n] - this.middle()[n]) * (1 / before[n] - 1 / after[n]));
    this.redrawSoon();
  }

  panBy(...pixels) {
    const size = this.cellSize();
    this.centre = this.centre.map((at, n) => at + pixels[n] / size[n]);
    this.redrawSoon();
  }

  listen() {
    const { picture, tip } = this;
    const pixel = ({ clientX, clientY }) => [clientX - picture.getBoundingClientRect().x, clientY - picture.getBoundingClientRect().y];
    let held = null, pressed = -Infinity;
    withAttributes(picture, {
      pointerdown: (event) => {
        // A redraw replaces what was pressed, and then the browser reports no double click.
        if (event.timeStamp - pressed < 400) this.zoomBy(2, pixel(event));
        [held, pressed] = [pixel(event), event.timeStamp];
        picture.setPointerCapture(event.pointerId);
      },
      lostpointercapture: () => (held = null),
      pointerleave: () => (tip.textContent = ""),
      pointermove: (event) => {
        const [x, y] = pixel(event);
        if (held) {
          this.panBy(held[0] - x, held[1] - y);
          if (Math.hypot(held[0] - x, held[1] - y) > 3) pressed = -Infinity;
          held = [x, y];
        }
        tip.textContent = held ? "" : event.target.closest("[data-about]")?.dataset.about ?? "";
        tip.style.left = `${clamp(x + 14, 0, this.width - tip.offsetWidth)}px`;
        tip.style.top = `${y + 16}px`;
      },
      wheel: (event) => {
        if (!(event.ctrlKey || event.metaKey)) return; // the plain wheel scrolls the page
        event.preventDefault();
        this.zoomBy(Math.exp(-clamp(event.deltaY, -40, 40) / 100), pixel(event));
      },
      keydown: (event) => {
        const step = { ArrowLeft: [-80, 0], ArrowRight: [80, 0], ArrowUp: [0, -80], ArrowDown: [0, 80] }[event.key];
        const factor = { "+": 2, "=": 2, "-": 0.5, 0: 0 }[event.key];
        if (event.ctrlKey || event.metaKey || (!step && factor === undefined)) return;
        event.preventDefault();
        if (step) this.panBy(...step);
        else this.zoomBy(factor);
      },
    });
  }

  tools(devices) {
    const known = new Map([
      ...devices.map(({ name, buses }) => [name, buses[0]]),
      ...this.setup.agents.map(({ name, bus }) => [name, bus]),
      ...this.buses.map((bus) => [bus, bus]),
    ]);
    const change = ({ target }) => {
      this.found = known.get(target.value);
      target.setCustomValidity(this.found || !target.value ? "" : "No bus or device has this name.");
      target.reportValidity();
      const cell = this.places.get(this.found);
      if (cell) Object.assign(this, { zoom: Infinity, centre: [cell.column + 0.5, cell.row + 0.5] });
      this.draw();
    };
    const button = (text, name, factor) => el("button", { click: () => this.zoomBy(factor), title: name, "aria-label": name }, text);
    return el("div", { class: "bar diagram-tools" },
      el("input", { type: "search", list: "names", placeholder: "Find a bus or device", "aria-label": "Find a bus or device", change }),
      el("datalist", { id: "names" }, ...[...known.keys()].map((name) => new Option(name))),
      button("+", "Enlarge the grid", 2), button("−", "Shrink the grid", 0.5), button("Fit", "Fit the whole grid", 0),
      el("span", { class: "quiet" }, "Drag to pan. Double-click, or Ctrl and the wheel, to zoom."));
  }

  legend(devices) {
    const { voltage, band } = this.setup;
    const stops = VOLTAGE_COLOURS.map(([at, rgb]) => `rgb(${rgb}) ${50 + 50 * at}%`);
    const ramp = el("i", { class: "ramp", style: `background:linear-gradient(90deg,${stops})` });
    const kinds = [...grouped(devices.filter(({ buses }) => buses.length === 1), (device) => device.noun)].map(([noun, group]) => {
      const shapes = [...new Set(group.map((device) => device.glyph))].slice(0, 4);
      return el("span", { class: "key" }, ...shapes.map((d) => svg("svg", { width: 20, height: 20 }, glyph(d, 10, 10, 0.8))), ` ${noun}`);
    });
    return el("p", { class: "bar quiet diagram-legend" },
      el("span", { class: "key" }, `Buses: ${showVolts(voltage * (1 - band))}`, ramp, showVolts(voltage * (1 + band))),
      el("span", { class: "key" }, el("i", { class: "ramp", style: `width:8px;background:${INK}` }), "dark"),
      ...kinds, key("communication link", "#1f9470", "dashed"), key("cut", "#b03a00", "dotted"));
  }
}
