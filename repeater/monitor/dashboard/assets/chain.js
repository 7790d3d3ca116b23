// The chain as a diagram. A click on a relay or receiver shows it in detail.

import {
  absence, count, find, fixed, fromTemplate, make, milliseconds, percent, refill, share, tiny, write,
} from "./dom.js";

const chain = find("#chain");
const cards = new Map();

export function showChain({ nodes, chosen }, choose) {
  if (!nodes.length) return;
  refill(chain, nodes.map((node) => [node.name, node.kind]), () => layOut(nodes, choose));
  for (const node of nodes) {
    const card = cards.get(node.name);
    if (node.kind === "link") showLink(card, node);
    else showNode(card, node, node.name === chosen);
  }
}

// Receivers that follow one another share a link, so they stand side by side at its end.
function layOut(nodes, choose) {
  const stages = [];
  nodes.forEach((node, place) => {
    const card = fromTemplate(node.kind === "link" ? "link-card" : "node-card");
    card.dataset.node = card.title = find(".name", card).textContent = node.name;
    cards.set(node.name, card);
    if (node.kind === "link") return stages.push(card);
    card.addEventListener("click", () => choose(node.name));
    if (node.kind !== "receiver" || nodes[place - 1]?.kind !== "receiver") {
      stages.push(make("div", "", "stage"));
    }
    stages.at(-1).append(card);
  });
  return stages;
}

function showLink(card, link) {
  const absent = absence(link);
  const cut = link.settings.outage === "on";
  const idle = link.state === "running" && absent;
  card.dataset.state = idle ? "idle" : absent ? link.state : cut ? "cut" : "running";
  const measured = `${percent(link.loss)} lost · ${milliseconds(link.delay)}`;
  write(find(".detail", card), absent || (cut ? "outage" : measured));
}

function showNode(card, node, chosen) {
  const absent = absence(node);
  const pill = find(".pill", card);
  write(pill, (pill.dataset.state = absent && node.state === "running" ? "idle" : node.state));
  card.disabled = !node.colour;
  card.setAttribute("aria-pressed", chosen);
  card.toggleAttribute("data-absent", Boolean(absent));
  card.style.setProperty("--line", node.colour ?? "var(--true)");
  const gamma = typeof node.gamma === "number" ? ` · γ ${fixed(2)(node.gamma)}` : "";
  const detail = node.colour
    ? `${node.measure} ${tiny(node[node.measure])}${gamma}`
    : `${count(node.samples)} samples`;
  write(find(".detail", card), absent || detail);
  const measured = typeof node.availability === "number";
  write(find(".availability", card), measured ? `${share(node.availability)} available` : "");
}
