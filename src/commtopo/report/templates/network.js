// The agents and their links: a ring where every name fits whole and clear of the arrows, and else a matrix.
const MOST_IN_A_RING = 10, BOX_HEIGHT = 28, SHORTEST_ARROW = 20;

// A bent arrow between the edges of two boxes, so that the two directions stay apart.
function route(from, to) {
  const dx = to.x - from.x, dy = to.y - from.y, bend = Math.min(0.16, 26 / Math.hypot(dx, dy));
  const via = { x: (from.x + to.x) / 2 - dy * bend, y: (from.y + to.y) / 2 + dx * bend };
  const at = (t) => {
    const [x, y] = ["x", "y"].map((k) => (1 - t) ** 2 * from[k] + 2 * t * (1 - t) * via[k] + t * t * to[k]);
    return { x, y };
  };
  return Array.from({ length: 101 }, (_, i) => at(i / 100)).filter((p) => !covers(from, p) && !covers(to, p));
}

const covers = (box, { x, y }) => Math.abs(x - box.x) < box.w / 2 + 1 && Math.abs(y - box.y) < BOX_HEIGHT / 2 + 1;

// Every possible link is tried, so that the picture keeps its kind as the slider moves.
function ring(width, height) {
  if (agents.length > MOST_IN_A_RING) return null;
  const widths = agents.map((name) => Math.max(BOX_HEIGHT, widthOf(name) + 14));
  const reach = (width - Math.max(...widths)) / 2 - 4;
  const boxes = widths.map((w, agent) => {
    const angle = (2 * Math.PI * agent) / agents.length - (agents.length === 2 ? Math.PI / 2 : 0);
    return { w, x: width / 2 + reach * Math.sin(angle), y: height / 2 - (height / 2 - 20) * Math.cos(angle) };
  });
  const isClear = (from, to) => {
    const path = route(from, to), [start, end] = [path[0], path.at(-1)];
    const isApart = Math.abs(from.x - to.x) > (from.w + to.w) / 2 + 4 || Math.abs(from.y - to.y) > BOX_HEIGHT + 4;
    return isApart && start && Math.hypot(end.x - start.x, end.y - start.y) >= SHORTEST_ARROW &&
      !boxes.some((box) => path.some((point) => covers(box, point)));
  };
  return reach > 0 && boxes.every((from) => boxes.every((to) => from === to || isClear(from, to))) ? boxes : null;
}

function drawRing(svg, boxes, marks, { selected, pick }) {
  for (const { row, column, kind, opacity, title } of marks) {
    const wire = add(svg, "g", { class: kind, opacity }), path = route(boxes[column], boxes[row]);
    const [before, tip] = path.slice(-2), angle = Math.atan2(tip.y - before.y, tip.x - before.x);
    const barb = (turn) => `${tip.x - 11 * Math.cos(angle + turn)},${tip.y - 11 * Math.sin(angle + turn)}`;
    add(wire, "title", {}, title);
    add(wire, "path", { d: `M${path.map(({ x, y }) => `${x},${y}`).join("L")}` });
    add(wire, "polygon", { points: `${tip.x},${tip.y} ${barb(0.4)} ${barb(-0.4)}` });
  }
  boxes.forEach(({ x, y, w }, agent) => {
    const node = add(svg, "g", { class: selected(agent) ? "agent selected" : "agent" });
    add(node, "rect", { rx: 6, x: x - w / 2, y: y - BOX_HEIGHT / 2, width: w, height: BOX_HEIGHT });
    add(node, "text", { x, y }, agents[agent]);
    node.addEventListener("click", () => pick(agent));
  });
}

function drawNetwork(links) {
  const holder = byId("network"), chosen = Number(agentMenu.value);
  const marks = [...links].map((key) => {
    const [row, column] = endsOf(key), strength = inDesign.has(key) && chosen < 0 ? shares.get(key) / topShare || 0 : 1;
    const opacity = chosen >= 0 && row !== chosen && column !== chosen ? 0.1 : 0.45 + 0.55 * Math.max(strength, 0);
    return { row, column, opacity, kind: `link ${inDesign.has(key) ? "linked" : "extra"}`, title: nameOf(row, column) };
  });
  const selection = { selected: (agent) => agent === chosen, pick: (agent) => choose(agentMenu, agent === chosen ? -1 : agent) };
  const width = roomIn(holder), height = agents.length <= 2 ? 140 : Math.min(width, 380), boxes = ring(width, height);
  byId("how-drawn").textContent = boxes ? "An arrow points from sender to receiver." :
    "A square means that the agent of its row listens to the agent of its column.";
  if (boxes) {
    holder.replaceChildren();
    holder.className = "";
    return drawRing(addSvg(holder, width, height), boxes, marks, selection);
  }
  const own = agents.map((name, agent) => ({ row: agent, column: agent, kind: "itself", opacity: 1, title: name }));
  drawMatrix(holder, { rows: agents, columns: agents, corner: "Sender →\nReceiver ↓", marks: [...own, ...marks], ...selection });
}

// A matrix that half the page cannot hold gets the whole of it.
byId("topology").classList.toggle("wide", widest(data.agents) + 16 * data.agents.length > 490);
