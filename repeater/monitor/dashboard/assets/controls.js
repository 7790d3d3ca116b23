// The controls. They post to the same JSON route as scripts do, and the server judges every value.

import { find, fromTemplate, make, refill, write } from "./dom.js";

const OUTAGE = 2; // seconds
const DRAGGING = 250; // milliseconds between the changes that a drag sends
const SETTLING = 1200; // milliseconds for which a control shows the user's value, not the node's
const MOST_OPEN = 4; // groups that fit the panel; of more, only the first starts open

const allowed = find("#controls").dataset.control !== "off";
const groups = new Map();
let speed = null; // stream time in a second

find("#unlock")?.addEventListener("submit", (event) => event.preventDefault());

export function showControls(state) {
  speed = state.speed ?? speed;
  const nodes = state.nodes.filter((node) => node.kind === "link" || node.settings.law);
  refill(find("#groups"), nodes.map((node) => [node.name, node.kind]), () =>
    nodes.length
      ? nodes.map((node, place) => makeGroup(node, nodes.length <= MOST_OPEN || !place))
      : [make("p", "No node with settings to change has been heard from.", "note")],
  );
  for (const node of nodes) {
    const fields = find("fieldset", groups.get(node.name));
    fields.disabled = !(allowed && node.controlled);
    fields.title = node.controlled ? "" : "This node is not running, or was started without --control";
    if (node.kind === "link") {
      find("[name=outage]", fields).disabled = !speed;
      scaleNoise(find("[name=noise]", fields), state.spread);
    } else {
      find("[name=gamma]", fields).hidden = node.gamma === null;
    }
    for (const input of fields.querySelectorAll("input, select")) {
      if (!input.sending && !(performance.now() < input.heldUntil)) {
        follow(input, node.settings);
      }
    }
  }
}

export function disableControls() {
  for (const group of groups.values()) find("fieldset", group).disabled = true;
}

function makeGroup(node, open) {
  const group = fromTemplate(node.kind === "link" ? "link-controls" : "receiver-controls");
  group.open = open;
  group.dataset.node = find("summary", group).textContent = node.name;
  for (const input of group.querySelectorAll("input, select")) {
    input.addEventListener("input", () => moved(node.name, input));
  }
  find("button", group).addEventListener("click", () => {
    const outage = () => `0:${(OUTAGE * speed).toPrecision(2)}`;
    post(node.name, node.kind === "link" ? { outage: outage() } : { gamma: 0 });
  });
  groups.set(node.name, group);
  return group;
}

// Noise is in the signal's own units, so its slider ends near half the signal's spread.
function scaleNoise(input, spread) {
  if (!spread || (spread < 8 * input.max && spread > input.max / 2)) return;
  const most = Number((spread / 2).toPrecision(1));
  Object.assign(input, { max: most, step: Number((most / 100).toPrecision(1)) });
}

function follow(input, settings) {
  const setting = settings[input.name];
  input.disabled = setting === undefined; // a node of an earlier version
  if (input.disabled) return;
  if (input.type !== "range") return (input.value = setting);
  const value = setting === input.dataset.zero ? 0 : parseFloat(setting);
  input.value = value;
  label(input, setting.endsWith(input.dataset.unit ?? "") ? value : NaN, setting);
  if (input.name === "noise" && !value && settings.snr !== "off") label(input, NaN, `SNR ${settings.snr}`);
}

function label(input, value, otherwise) {
  const { zero, shown, unit = "" } = input.dataset;
  const text = Number.isNaN(value) ? otherwise : `${Number(value.toPrecision(3))}${shown ?? unit}`;
  write(input.nextElementSibling, value === 0 && zero ? zero : text);
}

// One change at a time is under way, and the latest value follows it.
async function moved(name, input) {
  if (input.type === "range") label(input, input.valueAsNumber);
  if (input.sending) return;
  input.sending = true;
  for (let sent = null; sent !== input.value; ) {
    sent = input.value;
    const { zero, unit = "" } = input.dataset;
    await post(name, { [input.name]: sent === "0" && zero ? zero : sent + unit });
    await new Promise((resume) => setTimeout(resume, DRAGGING));
  }
  input.sending = false;
  input.heldUntil = performance.now() + SETTLING;
}

async function post(name, values) {
  const token = find("#token")?.value.trim();
  const headers = { "Content-Type": "application/json" };
  if (token) headers.Authorization = `Bearer ${token}`;
  const request = { method: "POST", headers, body: JSON.stringify(values) };
  const answer = await fetch(`api/nodes/${encodeURIComponent(name)}`, request)
    .then((response) => response.json())
    .catch(() => ({ error: "the change did not reach the monitor" }));
  write(find("#answer"), answer.error ?? "");
}
