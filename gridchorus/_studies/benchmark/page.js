// The traces of all entries in one case, overlaid.

const colours = new Map(DATA.entries), hidden = new Set(), DASHES = ["solid", "6px,3px", "2px,3px", "9px,3px,2px,3px"];
const run = { label: "all entries", dark: [], moments: [] };
const whole = [DATA.times.fault, DATA.end];

const trial = el("select", { id: "trial", change: show }, ...Object.keys(DATA.trials).map((name) => new Option(name, name)));
const chosenCase = el("select", { id: "case", change: show });
const problems = el("p", { id: "problems", class: "bad", style: "white-space:pre-line" });
const traces = () => DATA.trials[trial.value][chosenCase.value];

function toggle([name, colour]) {
  const change = ({ target }) => {
    hidden[target.checked ? "delete" : "add"](name);
    charts.draw();
  };
  return el("label", {}, el("input", { type: "checkbox", checked: "", change }), key(short(name, 24), colour));
}

/** An entry has several curves where it is told a lie in each of several fields. */
function lines(id) {
  return [...grouped(traces(), ({ entry }) => entry)].flatMap(([entry, own]) =>
    hidden.has(entry) ? [] : own.map(({ name, curves: { [id]: values } }, n) => ({
      name,
      x: values.map((_, i) => rounded(whole[0] + i * DATA.sample)),
      y: values.map((value) => value ?? NaN),
      colour: colours.get(entry),
      dash: DASHES[n % DASHES.length],
    })));
}

function show() {
  const cases = Object.keys(DATA.trials[trial.value]), before = chosenCase.value;
  chosenCase.replaceChildren(...cases.map((name) => new Option(name.replaceAll("_", " "), name, false, name === before)));
  const ends = DATA.faults.includes(chosenCase.value);
  run.moments = [{ at: DATA.times.step }, ...(ends ? [{ at: DATA.times.cleared }] : [])];
  const absent = [...colours.keys()].filter((name) => !traces().some(({ entry }) => entry === name));
  problems.textContent = [
    ...traces().filter(({ problem }) => problem).map(({ name, problem }) => `${name}: ${problem}`),
    ...(absent.length ? [`Not run in this case: ${absent.join(", ")}`] : []),
  ].join("\n");
  charts.draw(whole);
}

const { fault, step, cleared } = DATA.times;
byId("curves").append(
  el("p", { class: "quiet" }, `Faults begin at ${fault} s, and all but the lasting ones end at ${cleared} s. The loads step at ${step} s. ` +
    "Each curve is the worst of any CIG. Drag to zoom, and click twice to zoom out."),
  el("div", { class: "bar tools", style: "justify-content:start" },
    el("label", {}, "Grid ", trial), el("label", {}, "Case ", chosenCase), ...DATA.entries.map(toggle)),
  problems,
);
const rows = DATA.rows.map((row) => ({ ...row, axis: row.unit, keys: [], least: 1, fromZero: true, lines: () => lines(row.id) }));
const charts = new Charts(byId("curves"), [run], rows, (span) => charts.draw(span ?? whole));
show();
