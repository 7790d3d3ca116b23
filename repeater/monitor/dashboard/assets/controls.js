// The controls. They post to the same JSON route as scripts do, and the server judges every value.

import { find, fromTemplate, make, refill, write } from "./dom.js";
import { follow, label, rescale, valuesOf } from "./inputs.js";

const OUTAGE = 2; // seconds
const DRAGGING = 250; // milliseconds between the changes that a drag sends
const SETTLING = 1200; // milliseconds for which a control shows the user's value, not the node's
const MOST_OPEN = 4; // groups that fit the panel; of more, only the first starts open

const allowed = find("#controls").dataset.control !== "off";
const groups = new Map();
let speed = null; // stream time in a second

const PRESSED = {
  outage: () => ({ outage: `0:${(OUTAGE * speed).toPrecision(2)}` }),
  reset: () => ({ reset: true }),
  gamma: () => ({ gamma: 0 }),
};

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
    for (const input of fields.querySelectorAll("input, select")) {
      if (!input.sending && !(performance.now() < input.heldUntil)) {
        rescale(input, state);
        follow(input, node.settings, state.spread);
      }
    }
    if (node.kind === "link") {
      // An outage counts from the link's latest sample, which must be a recent one.
      find("[name=outage]", fields).disabled = !speed || node.idle !== null;
      showFoldedFaults(find(".more", fields), node.settings);
    } else {
      find("[name=gamma]", fields).hidden = node.gamma === null && node.state !== "silent";
    }
  }
}

// A fault must not hide in a closed fold.
function showFoldedFaults(fold, settings) {
  const isOn = (name) => settings[name] === "on" || parseFloat(settings[name]);
  const faults = [...fold.querySelectorAll("input")].map(({ name }) => name);
  const on = faults.filter((name) => name !== "spike_size" && isOn(name));
  write(find("small", fold), on.join(", ").replaceAll("_", " "));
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
  for (const button of group.querySelectorAll("button")) {
    button.addEventListener("click", () => post(node.name, PRESSED[button.name]()));
  }
  groups.set(node.name, group);
  return group;
}

// One change at a time is under way, and the latest value follows it.
async function moved(name, input) {
  label(input);
  if (input.sending) return;
  input.sending = true;
  for (let sent = null; sent !== JSON.stringify(valuesOf(input)); ) {
    sent = JSON.stringify(valuesOf(input));
    await post(name, valuesOf(input));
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
