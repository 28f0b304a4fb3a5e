// The matrix of open-loop step responses. A large plant has a map of signs instead, and one row at a time.
const { model } = data, rowMenu = byId("model-output");
const isLarge = model.rows.length > 12 || model.inputs.length > 16;
const CELL_HEIGHT = 84;
const endsIn = (paths) => paths.flatMap((path) => path.curves ?? []).flatMap((line) => (line ? [line.low, line.high] : []));
const scaleOf = (row) => extent([0, ...endsIn(row.paths)], 0.04);
const gainOf = (row, [gain]) => spell(gain, 3) + (row.integrating && gain !== null ? ` / ${model.slopeUnit}` : "");
const remarksOn = (path) => [path.stated && `stated: ${path.stated}`, path.doubted && "in doubt"].filter(Boolean);

function drawCell(cell, row, path, width, y) {
  if (path?.figures) {
    const svg = addSvg(cell, width, CELL_HEIGHT);
    const [response, low, high] = (path.curves ?? []).map((line) => line && unpacked(line, width / (line.length - 1)));
    const outline = ([xs, ys]) => xs.flatMap((x, i) => (Number.isNaN(ys[i]) ? [] : `${x},${y(ys[i])}`));
    if (low && high) add(svg, "polygon", { class: "band", points: [...outline(low), ...outline(high).reverse()].join(" ") });
    add(svg, "line", { class: "zero", x1: 0, x2: width, y1: y(0), y2: y(0) });
    trace({ svg, x: (x) => x, y }, ...(response ?? [[0, width], [0, 0]]), "linked", Infinity);
    add(cell, "div", { class: "gain" }, gainOf(row, path.figures));
  } else {
    add(cell, "div", { class: "none" }, "no effect");
  }
  for (const remark of path ? remarksOn(path) : []) add(cell, "div", { class: remark === "in doubt" ? "risky" : "stated" }, remark);
}

function drawBlock(holder, rows, inputs, margin, width) {
  const block = add(holder, "div", { class: "steps", style: `--columns: ${margin}px repeat(${inputs.length}, ${width}px)` });
  const head = add(block, "div", { class: "head" });
  add(head, "div");
  for (const input of inputs) {
    const label = add(head, "div");
    add(label, "div", { class: "input" }, model.inputs[input]);
    add(label, "div", { class: "move" }, `up by ${spell(model.moves[input])}`);
  }
  for (const row of rows) {
    const line = add(block, "div"), [low, high] = scaleOf(row);
    const y = (value) => CELL_HEIGHT - 7 - ((value - low) / (high - low)) * (CELL_HEIGHT - 14);
    const title = add(line, "div", { class: "output" }, row.name);
    if (row.integrating) add(title, "span", { class: "stated" }, " stated: integrating, so its gains are slopes");
    const axis = addSvg(add(line, "div"), margin, CELL_HEIGHT);
    for (const tick of ticksOf(row)) add(axis, "text", { x: margin - 2, y: y(tick) + 4, "text-anchor": "end" }, tickText(tick));
    for (const input of inputs) {
      drawCell(add(line, "div", { class: "cell" }), row, row.paths.find((path) => path.input === input), width, y);
    }
  }
  const foot = add(block, "div"), [start, end] = model.times;
  add(foot, "div");
  const ticks = ticksBetween(start, end, 4).map((time) => [(width * (time - start)) / (end - start), tickText(time)]);
  for (const _ of inputs) labelAlong(addSvg(add(foot, "div"), width, 18), ticks, width, 13);
  add(block, "p", { class: "title along" }, `Time (${data.clock.unit})`);
}

const ticksOf = (row) => (endsIn(row.paths).length ? ticksBetween(...scaleOf(row), 5) : []);

// Columns that do not fit side by side go into further blocks, so nothing scrolls or is cut off.
function drawSteps() {
  const holder = byId("steps"), rows = isLarge ? [model.rows[rowMenu.value]] : model.rows, gap = 12;
  const drawn = rows[0].paths.filter((path) => path.curves || remarksOn(path).length).map((path) => path.input);
  const inputs = isLarge ? drawn : [...model.inputs.keys()];
  const margin = widest(rows.flatMap(ticksOf).map(tickText)) + 4, room = roomIn(holder) - margin;
  const least = Math.min(Math.max(72, widest(inputs.map((input) => model.inputs[input])) + 2), room - gap, 300);
  const blocks = inParts(inputs, room / (least + gap));
  const width = Math.min(Math.floor(room / blocks[0]?.length) - gap, Math.max(least, 320));
  holder.replaceChildren();
  // On paper, a block is kept to one page, with its inputs' names.
  for (const part of inParts(rows, isPrinting() ? 6 : rows.length)) {
    for (const block of blocks) drawBlock(holder, part, block, margin, width);
  }
  const rest = model.inputs.length - inputs.length;
  byId("faint").textContent = rest ? `Not drawn, for having a faint effect on this output or none: ${counted(rest, "input")}.` : "";
}

function drawSigns() {
  const marks = model.rows.flatMap((row, place) => {
    const peaks = row.paths.filter((path) => path.curves?.[0]?.low < path.curves?.[0]?.high).map((path) => {
      const { low, high } = path.curves[0];
      return [path, path.figures[0] ? Math.sign(path.figures[0]) : low + high, Math.max(high, -low)];
    });
    const top = Math.max(...peaks.map(([, , peak]) => peak)) || 1;
    return peaks.map(([path, sign, peak]) => ({
      row: place, column: path.input, kind: sign < 0 ? "extra" : "linked", opacity: 0.15 + (0.85 * peak) / top,
      title: `${model.inputs[path.input]} → ${row.name}: ${gainOf(row, path.figures)}`,
    }));
  });
  drawMatrix(byId("signs"), {
    rows: model.rows.map((row) => row.name), columns: model.inputs, corner: "Input →\nOutput ↓", marks,
    selected: (place) => place === Number(rowMenu.value), pick: (place) => choose(rowMenu, place),
  });
}

function fillPathTable() {
  const body = byId("paths").tBodies[0];
  body.replaceChildren();
  let faint = 0;
  model.rows.forEach((row, place) => {
    for (const path of row.paths) {
      const remarks = remarksOn(path);
      if (isLarge && !path.curves && !remarks.length && place !== Number(rowMenu.value) && ++faint) continue;
      const line = add(body, "tr"), [, low, high, ...times] = path.figures ?? [0, null, null, null, null];
      addArrow(line, model.inputs[path.input], row.name);
      const band = low === null && high === null ? "–" : `${spell(low, 3)} to ${spell(high, 3)}`;
      addFigures(line, [path.figures ? gainOf(row, path.figures) : "no effect", band, ...times.map((time) => spell(time, 3))]);
      add(line, "td", { class: path.doubted ? "risky" : "stated" }, remarks.join("; "));
    }
  });
  const none = model.rows.length * model.inputs.length - body.rows.length - faint;
  byId("paths-listed").textContent = (none ? `Not listed, for having no effect: ${counted(none, "path")}. ` : "") +
    (faint ? `Listed only when their output is chosen above, for having a faint one: ${counted(faint, "path")}.` : "");
}

function drawPredictions(outputs) {
  const { length, every } = data.heldOut;
  const panels = outputs.map(({ name, explained, measured, predicted }) => ({
    name: explained === null ? name : `${name}: ${explained > 0 ? percent(Math.min(explained, 0.999)) : "nothing"} explained`,
    lines: [["measured", measured], ["linked", predicted]],
  }));
  drawPanels(byId("predictions"), panels, { length, every, height: 130, label: "Logged time" });
}

if (isLarge) {
  byId("overview").hidden = rowMenu.closest(".controls").hidden = false;
  model.rows.forEach((row, place) => add(rowMenu, "option", { value: place }, row.name));
  view(drawSigns, rowMenu);
}
view(drawSteps, rowMenu);
view(fillPathTable, rowMenu);
if (byId("predictions")) viewByAgent(byId("predicted-agent"), data.heldOut.outputs, drawPredictions);
