const upsetMenu = byId("upset");
const stable = points.filter((point) => point.cost !== null);
const least = Math.min(...stable.map((point) => point.cost));
// Every link can be hundreds more than the last that paid. That stretch of the axis is shortened.
const [nearEnd, end] = [points.at(-2) ?? points[0], points.at(-1)];
const gap = Math.max(2, Math.ceil(nearEnd.count / 6)), isShortened = end.count > nearEnd.count + gap;
const placeOf = (point) => (point === end && isShortened ? nearEnd.count + gap : point.count);

function drawCurve(current) {
  if (!stable.length) return;
  const ys = stable.map((point) => point.cost), log = least > 0 && Math.max(...ys) > 20 * least;
  const last = isShortened ? nearEnd : end, span = Math.max(1, last.count - points[0].count);
  const counts = ticksBetween(points[0].count, points[0].count + span, 6, 1).filter((n) => n <= last.count);
  const xTicks = new Map([...counts.map((n) => [n, n]), ...(isShortened ? [[placeOf(end), end.count]] : [])]);
  const yLabel = `Expected cost per sample${log ? " (log scale)" : ""}`;
  const shape = { height: 340, xs: points.map(placeOf), ys: log ? ys : [0, ...ys], xTicks, log };
  const plot = axes(byId("curve"), { ...shape, xLabel: "Links", yLabel });
  mark(plot, placeOf(points[data.chosen]), "design", "the design", log ? plot.top + 12 : plot.bottom - 22);
  const line = (part, kind) =>
    trace(plot, part.map(placeOf), part.map((point) => point.cost), kind, Infinity);
  line(stable.filter((point) => point !== end || !isShortened), "linked");
  if (isShortened && end.cost !== null) line(stable.slice(-2), "linked skipped");
  const at = (point) => ({ cx: plot.x(placeOf(point)), cy: plot.y(point.cost) });
  for (const point of stable) add(plot.svg, "circle", { class: "point", r: 3.5, ...at(point) });
  if (current.cost !== null) add(plot.svg, "circle", { id: "marker", r: 8, ...at(current) });
}

function describe(point, links) {
  const added = point.flips.filter((ends) => links.has(keyOf(...ends))).map((ends) => nameOf(...ends));
  const more = added.length > 3 ? ` and ${added.length - 3} more` : "";
  const cost = point.cost === null ? "No sound loop was found with these links." :
    `Expected cost ${spell(point.cost)}, ${percent(point.cost / least - 1)} above the least found.`;
  byId("count").textContent = point.count;
  say(byId("reading"), cost + (added.length ? ` This step adds ${added.slice(0, 3).join(", ")}${more}.` : ""));
}

function drawBudget() {
  const place = Number(slider.value), links = linksAt(place);
  describe(points[place], links);
  drawCurve(points[place]);
  drawNetwork(links);
  fillLinkTable(inDesign, (row, [, , , , share, frequency, value, ifLost]) => {
    addFigures(row, [value, percent(share), percent(frequency, 0)]);
    add(row, "td", { class: ifLost && ifLost !== "stable" ? "risky" : "" }, ifLost ?? "");
  });
  byId("reset").disabled = place === data.chosen;
}

function drawResponses() {
  const { signals, length, others, cut } = data.upsets[upsetMenu.value];
  const panels = signals.map(({ name, runs, span, setPoint }) => ({
    name, span,
    lines: runs.map((run, i) => [data.loops[i][0], run]),
    levels: setPoint === null ? [] : [["set-point", setPoint]],
  }));
  drawPanels(byId("responses"), panels, { length, every: data.interval, narrowest: 300, height: 160 });
  const lost = data.loops.filter((_, i) => cut[i]).map(([, label]) => label);
  byId("unshown").textContent =
    (others ? `Not shown, for moving less than these: ${counted(others, "signal")}. ` : "") +
    (lost.length ? `A line stops where its loop leaves the scale: with ${lost.join("; with ")}.` : "");
}

Object.assign(slider, { min: 0, max: points.length - 1, value: data.chosen });
byId("reset").addEventListener("click", () => choose(slider, data.chosen));
followAgent(upsetMenu, data.upsets);
view(drawBudget, slider, agentMenu);
view(drawResponses, upsetMenu);
