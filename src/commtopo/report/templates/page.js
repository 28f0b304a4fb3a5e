const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { agents, points, fewest } = data;
const keyOf = (receiver, sender) => receiver * agents.length + sender;
const endsOf = (key) => [Math.floor(key / agents.length), key % agents.length];
const nameOf = (receiver, sender) => `${agents[sender]} → ${agents[receiver]}`;
const inDesign = new Set(data.links.filter((row) => row[2]).map(([to, from]) => keyOf(to, from)));
const shares = new Map(data.links.map((row) => [keyOf(row[0], row[1]), row[4]]));
const topShare = [...inDesign].reduce((top, key) => Math.max(top, shares.get(key)), 0);
const slider = byId("budget"), agentMenu = byId("agent"), outputMenu = byId("output");
const home = Math.min(data.chosen, fewest + points.length - 1);
const percent = (share) => `${(100 * share).toFixed(1)}%`;

function linksAt(budget) {
  const links = new Set();
  for (const point of points.slice(0, budget - fewest + 1)) {
    for (const ends of point.flips) if (!links.delete(keyOf(...ends))) links.add(keyOf(...ends));
  }
  return links;
}

function drawNetwork(links, selected) {
  const svg = byId("network"), small = agents.length <= 10;
  const room = Math.max(svg.parentNode.clientWidth, 200);
  const columns = Math.ceil(Math.sqrt(2 * agents.length));
  const width = small ? room : Math.max(room, 46 * columns);
  const height = small ? Math.min(width, 380) : Math.max(380, 44 * columns);
  const letters = small ? (width < 420 ? 9 : 14) : Math.floor((width / columns - 14) / 7);
  clear(svg, width, height);
  const wires = add(svg, "g");
  const boxes = agents.map((name, agent) => {
    const node = add(svg, "g", { class: agent === selected ? "agent selected" : "agent" });
    const chars = [...name], half = Math.floor(letters / 2);
    // Tags often differ only at their end, so a long name loses its middle.
    if (chars.length > letters) chars.splice(letters - half - 1, chars.length - letters + 1, "…");
    const frame = add(node, "rect", { rx: 6 }), label = add(node, "text", {}, chars.join(""));
    add(node, "title", {}, name);
    node.addEventListener("click", () => select(agent === selected ? -1 : agent));
    return { node, frame, label, h: small ? 28 : 18 };
  });
  for (const box of boxes) box.w = Math.max(box.h, box.label.getComputedTextLength() + box.h / 2);
  const margin = Math.max(...boxes.map((box) => box.w)) / 2 + 4;
  boxes.forEach((box, agent) => {
    box.x = margin + data.places[agent][0] * (width - 2 * margin);
    box.y = 20 + data.places[agent][1] * (height - 40);
    box.node.setAttribute("transform", `translate(${box.x},${box.y})`);
    const shape = { x: -box.w / 2, y: -box.h / 2, width: box.w, height: box.h };
    for (const [name, value] of Object.entries(shape)) box.frame.setAttribute(name, value);
  });
  const faintest = small ? 0.45 : 0.2;
  for (const key of links) {
    const [to, from] = endsOf(key), faded = selected >= 0 && to !== selected && from !== selected;
    const kind = `link ${inDesign.has(key) ? "linked" : "extra"} ${faded ? "faded" : ""}`;
    const strength = inDesign.has(key) && selected < 0 ? shares.get(key) / topShare || 0 : 1;
    const wire = add(wires, "g", { class: kind, opacity: faintest + (1 - faintest) * strength });
    add(wire, "title", {}, nameOf(to, from));
    arrow(wire, boxes[from], boxes[to], small ? 11 : 7);
  }
}

function drawFrontier(budget) {
  const svg = byId("frontier"), floor = points[0].cost * 1e-12;
  const xs = points.map((_, i) => fewest + i), ys = points.map((point) => Math.max(point.cost, floor));
  const log = ys[0] > 20 * ys.at(-1) && ys.at(-1) > 0, yLabel = log ? "Prediction cost (log scale)" : "Prediction cost";
  // A held-out error far above the rest would flatten both curves. The slider's text still gives it.
  const shown = xs.filter((_, i) => data.heldOut && data.heldOut[i] <= 20 * ys[0]);
  const tested = shown.map((count) => Math.max(data.heldOut[count - fewest], floor));
  const plot = axes(svg, { height: 380, xs, ys: [...ys, ...tested], log, yLabel, xLabel: "Links" });
  if (home === data.chosen) {
    const x = plot.x(home);
    add(svg, "line", { class: "design", x1: x, x2: x, y1: plot.top, y2: plot.bottom });
    const side = home - fewest > xs.length / 2 ? -1 : 1, anchor = side < 0 ? "end" : "start";
    add(svg, "text", { x: x + 5 * side, y: plot.top + 12, "text-anchor": anchor }, "the design");
  }
  if (tested.length) trace(svg, plot, shown, tested, "extra");
  trace(svg, plot, xs, ys, "linked");
  const at = (count) => ({ cx: plot.x(count), cy: plot.y(ys[count - fewest]) });
  points.forEach((point, i) => {
    const kind = point.proven ? "point" : "point unproven";
    add(svg, "circle", { class: kind, r: xs.length > 60 ? 1.8 : 3.5, ...at(xs[i]) });
  });
  add(svg, "circle", { id: "marker", r: 8, ...at(budget) });
}

function describe(budget, links) {
  const point = points[budget - fewest], start = data.unlinked;
  const listed = (verb, added) => {
    const flips = point.flips.filter((ends) => links.has(keyOf(...ends)) === added);
    const more = flips.length > 3 ? ` and ${flips.length - 3} more` : "";
    const names = flips.slice(0, 3).map((ends) => nameOf(...ends));
    return flips.length ? ` ${verb} ${names.join(", ")}${more}.` : "";
  };
  const saving = budget && start ? `, ${percent(1 - point.cost / start)} less than with no links` : "";
  const proof = point.proven ? "proven optimal" : `not proven; at least ${spell(point.bound)}`;
  byId("count").textContent = budget;
  byId("reading").textContent = `Prediction cost ${spell(point.cost)}${saving} (${proof}).` +
    (data.heldOut ? ` On held-out data it is ${spell(data.heldOut[budget - fewest])}.` : "") +
    listed("The last step adds", true) + listed("It drops", false);
}

function fillTable(links, selected) {
  const body = byId("links").tBodies[0];
  body.replaceChildren();
  let others = 0;
  for (const [to, from, chosen, value, share, frequency] of data.links) {
    const held = links.has(keyOf(to, from));
    if (selected >= 0 && to !== selected && from !== selected) continue;
    if (!chosen && !held && ++others > 100) continue;
    const row = add(body, "tr", { class: chosen ? "chosen" : "unchosen" });
    for (const text of [nameOf(to, from), chosen ? "yes" : "no", held ? "yes" : "no"]) {
      add(row, "td", {}, text);
    }
    for (const text of [spell(value, 3), percent(share), `${Math.round(100 * frequency)}%`]) {
      add(row, "td", { class: "number" }, text);
    }
  }
}

function drawForecast() {
  if (!data.forecasts) return;
  const output = data.forecasts.outputs[outputMenu.value];
  const shown = Math.floor(byId("forecast").parentNode.clientWidth / 3);
  const tail = (values) => values.slice(-shown), xs = tail(data.forecasts.samples);
  const [measured, linked, unlinked] = [output.measured, output.linked, output.unlinked].map(tail);
  const miss = (values) => values.map((value, i) => value - measured[i]);
  const draw = (id, shape, lines) => {
    const plot = axes(byId(id), { xs, ys: Object.values(lines).flat(), ...shape });
    for (const [kind, ys] of Object.entries(lines)) trace(byId(id), plot, xs, ys, kind);
  };
  draw("forecast", { height: 260, yLabel: output.name }, { measured, extra: unlinked, linked });
  draw("residual", { height: 180, yLabel: "Prediction less measurement", xLabel: "Sample" },
    { extra: miss(unlinked), linked: miss(linked) });
  byId("misses").textContent = `Root-mean-square error over ${data.forecasts.count} held-out ` +
    `windows: ${spell(output.misses[0], 3)} with the links, ${spell(output.misses[1], 3)} with none.`;
}

function drawBudget() {
  const budget = Number(slider.value), links = linksAt(budget), selected = Number(agentMenu.value);
  describe(budget, links);
  drawNetwork(links, selected);
  drawFrontier(budget);
  fillTable(links, selected);
  byId("reset").disabled = budget === home;
}

function select(agent) {
  agentMenu.value = agent;
  const output = data.forecasts ? data.forecasts.outputs.findIndex((o) => o.agent === agent) : -1;
  if (output >= 0) outputMenu.value = output;
  drawAll();
}

function drawAll() {
  drawBudget();
  drawForecast();
}

agents.forEach((name, agent) => add(agentMenu, "option", { value: agent }, name));
data.forecasts?.outputs.forEach((output, i) => add(outputMenu, "option", { value: i }, output.name));
slider.min = fewest;
slider.max = fewest + points.length - 1;
slider.value = home;
slider.addEventListener("input", drawBudget);
byId("reset").addEventListener("click", () => {
  slider.value = home;
  drawBudget();
});
agentMenu.addEventListener("change", () => select(Number(agentMenu.value)));
outputMenu?.addEventListener("change", drawForecast);
addEventListener("resize", drawAll);
drawAll();
