const slider = byId("budget"), agentMenu = byId("agent"), upsetMenu = byId("upset");
const stable = points.filter((point) => point.cost !== null);
const least = Math.min(...stable.map((point) => point.cost));
// Every link can be hundreds more than the last that paid. That stretch of the axis is shortened.
const [nearEnd, end] = [points.at(-2) ?? points[0], points.at(-1)];
const gap = Math.max(2, Math.ceil(nearEnd.count / 6)), isShortened = end.count > nearEnd.count + gap;
const placeOf = (point) => (point === end && isShortened ? nearEnd.count + gap : point.count);

function drawCurve(current) {
  const svg = byId("curve"), ys = stable.map((point) => point.cost);
  if (!stable.length) return clear(svg, 0, 0);
  const last = isShortened ? nearEnd : end, span = Math.max(1, last.count - points[0].count);
  const counts = ticksBetween(points[0].count, points[0].count + span, 6, 1).filter((n) => n <= last.count);
  const xTicks = new Map([...counts.map((n) => [n, n]), ...(isShortened ? [[placeOf(end), end.count]] : [])]);
  const shape = { height: 380, xs: points.map(placeOf), ys, xTicks, log: Math.max(...ys) > 20 * least };
  const plot = axes(svg, { ...shape, xLabel: "Links", yLabel: "Expected cost per sample" });
  const x = plot.x(placeOf(points[data.chosen])), isRight = data.chosen > points.length / 2;
  add(svg, "line", { class: "design", x1: x, x2: x, y1: plot.top, y2: plot.bottom });
  const label = { x: x + (isRight ? -5 : 5), y: plot.top + 12, "text-anchor": isRight ? "end" : "start" };
  add(svg, "text", label, "the design");
  const line = (part, kind) =>
    trace(svg, plot, part.map(placeOf), part.map((point) => point.cost), kind, Infinity);
  line(stable.filter((point) => point !== end || !isShortened), "linked");
  if (isShortened && end.cost !== null) line(stable.slice(-2), "linked skipped");
  const at = (point) => ({ cx: plot.x(placeOf(point)), cy: plot.y(point.cost) });
  for (const point of stable) add(svg, "circle", { class: "point", r: 3.5, ...at(point) });
  if (current.cost !== null) add(svg, "circle", { id: "marker", r: 8, ...at(current) });
}

function describe(point, links) {
  const added = point.flips.filter((ends) => links.has(keyOf(...ends))).map((ends) => nameOf(...ends));
  const more = added.length > 3 ? ` and ${added.length - 3} more` : "";
  const cost = point.cost === null ? "No sound loop was found with these links." :
    `Expected cost ${spell(point.cost)}, ${percent(point.cost / least - 1)} above the least found.`;
  byId("count").textContent = point.count;
  byId("reading").textContent = cost + (added.length ? ` This step adds ${added.slice(0, 3).join(", ")}${more}.` : "");
}

function fillTable(selected) {
  const body = byId("links").tBodies[0];
  body.replaceChildren();
  let others = 0;
  for (const [to, from, chosen, , share, frequency, value, ifLost] of data.links) {
    if (selected >= 0 && to !== selected && from !== selected) continue;
    if (!chosen && ++others > 100) continue;
    const row = add(body, "tr", { class: chosen ? "chosen" : "unchosen" });
    for (const text of [nameOf(to, from), chosen ? "yes" : "no"]) add(row, "td", {}, text);
    for (const text of [value, share === null ? "–" : percent(share), `${Math.round(100 * frequency)}%`]) {
      add(row, "td", { class: "number" }, text);
    }
    add(row, "td", { class: ifLost && ifLost !== "stable" ? "risky" : "" }, ifLost ?? "");
  }
}

function drawResponses() {
  const panels = byId("responses"), { signals } = data.upsets[upsetMenu.value];
  panels.replaceChildren();
  const svgs = signals.map(() => {
    const svg = document.createElementNS(byId("curve").namespaceURI, "svg");
    add(panels, "div").append(svg);
    return svg;
  });
  signals.forEach(({ name, runs }, panel) => {
    const samples = (run) => run.map((_, k) => k), longest = Math.max(...runs.map((run) => run.length));
    const shape = { height: 190, xs: [0, longest - 1], ys: runs.flat(), yLabel: name, xLabel: data.timeLabel };
    const plot = axes(svgs[panel], shape);
    runs.forEach((run, i) => trace(svgs[panel], plot, samples(run), run, data.loops[i][0]));
  });
}

function drawBudget() {
  const place = Number(slider.value), links = linksAt(place), selected = Number(agentMenu.value);
  describe(points[place], links);
  drawCurve(points[place]);
  drawNetwork(links, selected);
  fillTable(selected);
  byId("reset").disabled = place === data.chosen;
}

function select(agent) {
  agentMenu.value = agent;
  const upset = data.upsets.findIndex((one) => one.agent === agent);
  if (upset >= 0) upsetMenu.value = upset;
  drawAll();
}

function drawAll() {
  drawBudget();
  drawResponses();
}

agents.forEach((name, agent) => add(agentMenu, "option", { value: agent }, name));
data.upsets.forEach((upset, i) => add(upsetMenu, "option", { value: i }, upset.name));
slider.max = points.length - 1;
slider.value = data.chosen;
slider.addEventListener("input", drawBudget);
byId("reset").addEventListener("click", () => {
  slider.value = data.chosen;
  drawBudget();
});
agentMenu.addEventListener("change", () => select(Number(agentMenu.value)));
upsetMenu.addEventListener("change", drawResponses);
addEventListener("resize", drawAll);
drawAll();
