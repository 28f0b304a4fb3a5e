// Signals against time, each in a panel of its own.

// Undo `packed` in traces.py. A thinned series has two values for each bin, drawn at the bin's ends.
function unpacked({ low, high, length, levels }, step) {
  const ys = Array.from(atob(levels), (byte) => byte.charCodeAt(0))
    .map((level) => (level === 255 ? NaN : low + ((high - low) * level) / 254));
  const edge = (bin) => Math.floor((2 * bin * length) / ys.length);
  const rows = ys.map((_, i) => (ys.length === length ? i : edge(Math.ceil(i / 2)) - (i % 2)));
  return [rows.map((row) => row * step), ys];
}

// A panel has `lines` and `levels`, each with its kind first. `under` draws behind them.
function drawPanels(holder, panels, { length, every = 1, narrowest = Infinity, height, label = "Time", under }) {
  const room = roomIn(holder), gap = 24, columns = Math.max(1, Math.floor((room + gap) / (narrowest + gap)));
  const width = Math.floor((room + gap) / columns - gap), step = every * data.clock.step;
  const valuesOf = ({ lines, levels = [] }) => {
    const ends = lines.flatMap(([, line]) => (line ? [line.low, line.high] : []));
    return [...(ends.length ? ends : [0]), ...levels.map(([, level]) => level)];
  };
  // One margin for all, so that a moment is at the same place in each.
  const ticks = panels.flatMap((panel) => levelsIn(...extent(valuesOf(panel), 0.05, panel.span), height));
  const shape = { width, height, xs: [0, (length - 1) * step], left: widest(ticks.map(tickText)) + 8 };
  holder.replaceChildren();
  panels.forEach((panel, i) => {
    const xLabel = i >= panels.length - columns && `${label} (${data.clock.unit})`;
    const own = add(holder, "div", { style: `width: ${width}px` });
    const plot = axes(own, { ...shape, ys: valuesOf(panel), span: panel.span, yLabel: panel.name, xLabel });
    under?.(plot, step);
    for (const [kind, line] of panel.lines) if (line) trace(plot, ...unpacked(line, step), kind, Infinity);
    for (const [kind, level] of panel.levels ?? []) trace(plot, shape.xs, [level, level], kind, Infinity);
  });
}

const MOST_PANELS_AT_FIRST = 12;

// Let a menu choose whose signals are drawn. Shared signals belong to agent -1.
function viewByAgent(menu, signals, draw) {
  const owners = [...new Set(signals.map((signal) => signal.agent))];
  add(menu, "option", { value: "all" }, "all");
  for (const agent of owners) add(menu, "option", { value: agent }, data.agents[agent] ?? "shared signals");
  menu.value = signals.length <= MOST_PANELS_AT_FIRST ? "all" : owners[0];
  const note = add(menu.closest(".controls"), "span", { class: "quiet" });
  view(() => {
    const shown = signals.filter((signal) => menu.value === "all" || signal.agent === Number(menu.value));
    note.textContent = shown.length < signals.length ? `${shown.length} of ${signals.length} signals` : "";
    draw(shown);
  }, menu);
}
