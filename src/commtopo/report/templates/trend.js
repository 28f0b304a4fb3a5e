// The log, over the stretches that were left out.
function shade(plot, step) {
  const at = (row) => plot.x((row - 0.5) * step), { top, bottom } = plot;
  data.trend.leftOut.forEach(({ reason, stretches }, i) => {
    const boxes = stretches.map(([start, end]) => `M${at(start)},${top}H${Math.max(at(end), at(start) + 1)}V${bottom}H${at(start)}z`);
    add(add(plot.svg, "path", { class: `band shade${i % 4}`, d: boxes.join("") }), "title", {}, reason);
  });
  add(plot.svg, "path", { class: "knee", d: data.trend.breaks.map((row) => `M${at(row)},${top}V${bottom}`).join("") });
}

function drawTrend(signals) {
  const panels = signals.map(({ name, measured, setPoint }) => {
    // A limit that is far away would flatten the trace.
    const isNear = (limit) => limit !== null && measured && Math.abs(limit - (measured.low + measured.high) / 2) <= measured.high - measured.low;
    const limits = data.limits.find((row) => row[0] === name)?.slice(2, 4).filter(isNear) ?? [];
    return { name, lines: [["extra", setPoint], ["linked thin", measured]], levels: limits.map((limit) => ["limit", limit]) };
  });
  drawPanels(byId("trend"), panels, { length: data.trend.length, height: 120, label: "Logged time", under: shade });
}

viewByAgent(byId("trend-agent"), data.trend.signals, drawTrend);
