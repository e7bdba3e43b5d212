// The dashboard's forms. Each sends an event, as a scenario would spell it.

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

/** Gives the form's controls. On submitting, it sends the event that `eventOf` makes of them. */
function form(id, eventOf) {
  const { elements } = byId(id);
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    act(eventOf(elements));
  });
  return elements;
}

/** An empty box gives no key. */
const given = (input, divisor = 1) => (input.value === "" ? undefined : input.valueAsNumber / divisor);
const options = (names) => names.map((name) => new Option(name, name));

const faults = form("faults", ({ link, loss, delay }) =>
  ({ do: "set_link", ...JSON.parse(link.value || "{}"), loss: given(loss, 100), delay: given(delay, 1e3) }));

const partition = form("partition", () =>
  ({ do: "partition", groups: [[...byId("group").querySelectorAll(":checked")].map((box) => box.value)] }));
byId("group").append(...DATA.agents.map(({ name }) => el("label", {}, el("input", { type: "checkbox", value: name }), short(name, 24))));
partition.heal.addEventListener("click", () => act({ do: "heal" }));

const lie = form("lie", ({ where, field, how, amount, frequency }) => ({
  do: "tamper",
  ...JSON.parse(where.value),
  field: field.value,
  [how.value]: how.value === "freeze" || given(amount),
  frequency: frequency.disabled ? undefined : given(frequency),
}));

function offerFields() {
  lie.where.form.hidden = !lie.where.length;
  if (!lie.where.length) return;
  const { sender, sensor, link } = JSON.parse(lie.where.value), chosen = lie.field.value;
  const fields = DATA.falsifiable[sensor ?? sender ?? link[0]][sensor ? "sensor" : "sender"];
  lie.field.replaceChildren(...options(fields));
  if (fields.includes(chosen)) lie.field.value = chosen;
}

function offerLie(text, target) {
  const [[kind, value]] = Object.entries(target);
  if (DATA.falsifiable[kind === "link" ? value[0] : value][kind === "sensor" ? kind : "sender"].length) {
    lie.where.append(new Option(text, JSON.stringify(target)));
  }
}

for (const { name } of DATA.agents) offerLie(`All that ${name} sends`, { sender: name });
for (const { name } of DATA.agents) offerLie(`Sensor of ${name}`, { sensor: name });
lie.where.addEventListener("change", offerFields);
lie.how.addEventListener("change", () => {
  lie.amount.disabled = lie.how.value === "freeze";
  lie.frequency.disabled = lie.frequency.parentNode.hidden = lie.how.value !== "sine";
});
offerFields();

const shortCircuit = form("short", ({ bus, r, lasts }) => ({ do: "short_circuit", bus: bus.value, r: given(r), for: given(lasts, 1e3) }));
shortCircuit.bus.append(...options(DATA.busNames));

/** Makes the form that sets and switches devices of one kind, and returns its updater. `scales` has each box's unit. */
function deviceForm(noun, scales = { p: 1e3, q: 1e3 }) {
  let devices = [];
  const chosen = () => devices.find(({ name }) => name === controls.device.value);
  const controls = form(`${noun}s`, (boxes) => ({
    do: `set_${noun}`,
    [noun]: boxes.device.value,
    ...Object.fromEntries(Object.entries(scales).map(([id, scale]) => [id, boxes[id].valueAsNumber * scale])),
  }));
  const show = (values) => {
    if (values) for (const id in scales) controls[id].value = Number((chosen()[id] / scales[id]).toPrecision(scales[id] === 1 ? 7 : 4));
    controls.switch.textContent = `Switch ${chosen().on ? "off" : "on"}`;
    controls.switch.ariaLabel = `${controls.switch.textContent} ${noun} ${chosen().name}`;
  };
  controls.device.addEventListener("change", () => show(true));
  controls.switch.addEventListener("click", () => act({ do: `${noun}_${chosen().on ? "off" : "on"}`, [noun]: chosen().name }));
  return (latest) => {
    const before = JSON.stringify(chosen());
    if (!devices.length) controls.device.append(...options(latest.map(({ name }) => name)));
    devices = latest;
    byId(`${noun}s`).parentElement.hidden = !devices.length;
    if (devices.length) show(JSON.stringify(chosen()) !== before && !document.activeElement.matches(`#${noun}s input`));
  };
}

const showLoads = deviceForm("load"), showGenerators = deviceForm("generator"), showDiesels = deviceForm("diesel");
const showSources = deviceForm("source", { voltage: 1, frequency: 1 });
let shownLies = "";

function showChoices({ loads, generators, diesels, sources, lies, parted }) {
  showLoads(loads);
  showGenerators(generators);
  showDiesels(diesels);
  showSources(sources);
  partition.heal.disabled = !parted;
  if (shownLies === JSON.stringify(lies)) return; // so that a button keeps its focus
  shownLies = JSON.stringify(lies);
  byId("lies").replaceChildren(...lies.map(({ text, stop }) =>
    el("li", {}, el("button", { click: () => act(stop), "aria-label": `Stop ${text}` }, "Stop"), " ", text)));
}
