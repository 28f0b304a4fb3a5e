"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const isPrinting = () => document.body.classList.contains("printing");
const roomIn = (holder) => Math.max(holder.clientWidth, 200);
const views = [];

// A view is drawn from its controls' values alone, and anew whenever one changes.
function view(draw, ...controls) {
  views.push(draw);
  for (const control of controls) control?.addEventListener("input", draw);
}

function choose(control, value) {
  control.value = value;
  control.dispatchEvent(new Event("input", { bubbles: true }));
}

// Every name reaches the page through textContent, so none is ever read as markup.
function add(parent, tag, attributes, text) {
  const node = document.createElementNS(tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes || {})) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  parent.append(node);
  return node;
}

// A browser would break a name such as TIC-101 at its hyphen.
function say(node, text) {
  node.replaceChildren();
  text.split(/(\S+)/).forEach((part, i) => (i % 2 ? add(node, "span", { class: "whole" }, part) : node.append(part)));
}

const addSvg = (parent, width, height) => add(parent, "svg", { width, height, viewBox: `0 0 ${width} ${height}` });

// One cell for both names, which can then stand above each other on a phone.
function addArrow(row, from, to) {
  const cell = add(row, "td");
  add(cell, "span", { class: "name" }, `${from} →`);
  cell.append(" ");
  add(cell, "span", { class: "name" }, to);
}

function addFigures(row, texts) {
  for (const text of texts) add(row, "td", { class: "number" }, text);
}

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = `12px ${getComputedStyle(document.body).fontFamily}`;
const widthOf = (text) => Math.ceil(ruler.measureText(text).width);
const widest = (texts) => Math.max(0, ...texts.map(widthOf));

function spell(value, digits = 4) {
  if (value === null) return "–";
  const size = Math.abs(value), rounded = Number(value.toPrecision(digits));
  return size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

// Adding zero to the rounded share turns -0 into 0.
const percent = (share, digits = 1) =>
  share === null ? "–" : `${(Number((100 * share).toFixed(digits)) + 0).toFixed(digits)}%`;
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// Split a list into the fewest parts of at most this length, all about as long.
function inParts(items, most) {
  const count = Math.ceil(items.length / Math.max(1, Math.floor(most))), length = Math.ceil(items.length / count);
  return Array.from({ length: count }, (_, i) => items.slice(i * length, (i + 1) * length));
}

function ticksBetween(low, high, count, least = 0) {
  const rough = (high - low) / count, power = 10 ** Math.floor(Math.log10(rough));
  const step = Math.max(least, power * [1, 2, 5, 10].find((factor) => factor * power >= rough));
  const first = Math.ceil(low / step), length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, i) => (first + i) * step);
}

// The range of the values with a margin, widened to `span`, and to more than their rounding.
function extent(values, margin, span = 0) {
  const low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b));
  const own = high - low, isFlat = own <= 1e-8 * Math.abs(low);
  const width = Math.max(span, isFlat ? Math.abs(low) * 0.02 : own) || 2;
  const pad = (width - own) / 2 + margin * width;
  return [low - pad, high + pad];
}

const levelsIn = (low, high, height) => ticksBetween(low, high, Math.max(height / 40, 5));
const tickText = (tick) => spell(tick, 10);

// Label an x axis from its right end. A label moves inside the picture, and yields to its neighbour.
function labelAlong(svg, ticks, width, y) {
  let free = Infinity;
  for (const [x, label] of [...ticks].reverse()) {
    const half = widthOf(label) / 2 + 1, centre = Math.min(Math.max(x, half), width - half);
    if (centre + half > free) continue;
    add(svg, "text", { x: centre, y, "text-anchor": "middle" }, label);
    free = centre - half - 6;
  }
}

// Fill the holder with axes for these values. The titles are outside the picture, where they can wrap.
function axes(holder, { width = roomIn(holder), height, xs, ys, span, xLabel, yLabel, log, xTicks, whole, left = 0 }) {
  holder.replaceChildren();
  add(holder, "div", { class: "title" }, yLabel);
  const svg = addSvg(holder, width, height), warp = log ? Math.log10 : (value) => value;
  if (xLabel) add(holder, "div", { class: "title along" }, xLabel);
  const [x0, x1] = extent(xs, 0.02), [y0, y1] = extent(ys.map(warp), 0.05, span);
  const levels = log ? ticksBetween(y0, y1, height / 45, 1).map((power) => 10 ** power) : levelsIn(y0, y1, height);
  left = Math.max(left, 44, widest(levels.map(tickText)) + 8);
  const right = width - 8, top = 9, bottom = height - 24;
  const x = (value) => left + ((value - x0) / (x1 - x0)) * (right - left);
  const y = (value) => bottom - ((warp(value) - y0) / (y1 - y0)) * (bottom - top);
  for (const tick of levels) {
    add(svg, "line", { class: "grid", x1: left, x2: right, y1: y(tick), y2: y(tick) });
    add(svg, "text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, tickText(tick));
  }
  const ticks = xTicks ?? ticksBetween(x0, x1, width / 70, whole ? 1 : 0).map((tick) => [tick, tick]);
  labelAlong(svg, [...ticks].map(([at, label]) => [x(at), tickText(label)]), width, bottom + 19);
  return { svg, x, y, top, bottom, left, right };
}

function mark(plot, at, kind, label, y) {
  const x = plot.x(at), isLeft = x + 5 + widthOf(label) > plot.right;
  add(plot.svg, "line", { class: kind, x1: x, x2: x, y1: plot.top, y2: plot.bottom });
  const place = { class: "halo", x: x + (isLeft ? -5 : 5), y, "text-anchor": isLeft ? "end" : "start" };
  add(plot.svg, "text", place, label);
}

// The line breaks at a missing value, and where the xs skip more than `reach`.
function trace(plot, xs, ys, kind, reach = 1) {
  const steps = xs.map((x, i) => {
    if (Number.isNaN(ys[i])) return "";
    const point = `${plot.x(x).toFixed(1)},${plot.y(ys[i]).toFixed(1)}`;
    return x - xs[i - 1] <= reach && !Number.isNaN(ys[i - 1]) ? `L${point}` : `M${point}h0`;
  });
  add(plot.svg, "path", { class: `trace ${kind}`, d: steps.join("") });
}
