const { fewest } = data;
const outputMenu = byId("output");
const home = Math.min(data.chosen, fewest + points.length - 1);
const knee = data.knee !== null && data.knee - fewest < points.length ? data.knee : null;

function drawFrontier(budget) {
  const floor = points[0].cost * 1e-12;
  const xs = points.map((_, i) => fewest + i), ys = points.map((point) => Math.max(point.cost, floor));
  const tested = (data.heldOut ?? []).map((error) => Math.max(error, floor)), both = [...ys, ...tested];
  const [least, most] = extent(both, 0), log = least > 0 && most > 20 * least;
  const yLabel = log ? "Prediction cost (log scale)" : "Prediction cost";
  const plot = axes(byId("frontier"), { height: 340, xs, ys: both, log, yLabel, xLabel: "Links", whole: true });
  if (home === data.chosen) mark(plot, home, "design", `the design: ${home}`, plot.top + 12);
  if (knee !== null) mark(plot, knee, "knee", `the knee: ${knee}`, plot.top + 30);
  if (tested.length) trace(plot, xs, tested, "extra tested");
  trace(plot, xs, ys, "linked");
  const at = (count) => ({ cx: plot.x(count), cy: plot.y(ys[count - fewest]) });
  points.forEach((point, i) => {
    const kind = point.proven ? "point" : "point unproven";
    add(plot.svg, "circle", { class: kind, r: xs.length > 60 ? 1.8 : 3.5, ...at(xs[i]) });
  });
  const led = tested.length ? tested : ys;
  add(plot.svg, "circle", { id: "marker", r: 8, cx: plot.x(budget), cy: plot.y(led[budget - fewest]) });
}

function describe(budget, links) {
  const point = points[budget - fewest], start = data.unlinked;
  const listed = (verb, added) => {
    const flips = point.flips.filter((ends) => links.has(keyOf(...ends)) === added);
    const more = flips.length > 3 ? ` and ${flips.length - 3} more` : "";
    const names = flips.slice(0, 3).map((ends) => nameOf(...ends));
    return flips.length ? ` ${verb} ${names.join(", ")}${more}.` : "";
  };
  const led = data.heldOut?.[budget - fewest] ?? point.cost;
  const saving = budget && led < start ? `, ${percent(1 - led / start)} less than with no links` : "";
  const proof = point.proven ? "proven optimal" : `not proven; at least ${spell(point.bound)}`;
  byId("count").textContent = budget;
  say(byId("reading"), `Prediction cost ${spell(point.cost)} on the data fitted (${proof})` +
    (data.heldOut ? `. On held-out data it is ${spell(led)}` : "") + `${saving}.` +
    listed("The last step adds", true) + listed("It drops", false));
}

function drawForecast() {
  const output = data.forecasts.outputs[outputMenu.value];
  const shown = Math.floor(roomIn(byId("forecast")) / 3);
  const tail = (values) => values.slice(-shown), xs = tail(data.forecasts.samples);
  const [measured, linked, unlinked] = [output.measured, output.linked, output.unlinked].map(tail);
  const miss = (values) => values.map((value, i) => value - measured[i]);
  const draw = (id, shape, lines) => {
    const plot = axes(byId(id), { xs, whole: true, ys: Object.values(lines).flat(), ...shape });
    for (const [kind, ys] of Object.entries(lines)) trace(plot, xs, ys, kind);
  };
  draw("forecast", { height: 260, yLabel: output.name }, { measured, extra: unlinked, linked });
  draw("residual", { height: 180, yLabel: "Prediction less measurement", xLabel: "Sample" },
    { extra: miss(unlinked), linked: miss(linked) });
  byId("misses").textContent = `The chart has the last ${xs.length} of ` +
    `${counted(data.forecasts.count, "held-out window")}. Over all of them, this output's root-mean-square error ` +
    `is ${spell(output.misses[0], 3)} with the links, and ${spell(output.misses[1], 3)} with none.`;
}

function drawBudget() {
  const budget = Number(slider.value), links = linksAt(budget - fewest);
  describe(budget, links);
  drawNetwork(links);
  drawFrontier(budget);
  fillLinkTable(links, (row, [to, from, , value, share, frequency, ...control]) => {
    add(row, "td", {}, links.has(keyOf(to, from)) ? "yes" : "no");
    addFigures(row, [spell(value, 3), percent(share), percent(frequency, 0), ...control.slice(0, 1)]);
  });
  byId("reset").disabled = budget === home;
}

Object.assign(slider, { min: fewest, max: fewest + points.length - 1, value: home });
for (const [id, count] of [["reset", home], ["to-knee", knee]]) {
  byId(id)?.addEventListener("click", () => choose(slider, count ?? slider.max));
}
view(drawBudget, slider, agentMenu);
if (data.forecasts) {
  followAgent(outputMenu, data.forecasts.outputs);
  view(drawForecast, outputMenu);
}
