// Small SVG charts, and bars and heat maps made of table cells.

import { fill, h, number, percent, plain } from "./dom.js";
import { dateTicks, ticks } from "./ticks.js";

export const COLOURS = ["#1f6b4f", "#c9772b", "#3f6fb0", "#94508f", "#6b7a22", "#b1453f", "#2b8f9c"];
const RIGHT = 18;

function extent(values) {
  const [low, high] = values.reduce(([a, b], value) => [Math.min(a, value), Math.max(b, value)], [Infinity, -Infinity]);
  return high > low ? [low, high] : [low - 1, high + 1];
}

/** Small dots that tell their `tips` when pointed at or tapped, and carry their `labels` where there is room. */
function recordDots({ x: xs, y: ys, tips, labels }, colour, x, y, tell) {
  const taken = [];
  const claim = (left, top, half) => taken.every((other) => Math.abs(other.left - left) > other.half + half || Math.abs(other.top - top) > 11) && taken.push({ left, top, half });
  return xs.map((value, i) => [
    h("circle.record", { cx: x(value), cy: y(ys[i]), r: xs.length > 100 ? 2.2 : 3.5, fill: colour, onpointerenter: () => tell(tips[i]) }),
    labels && claim(x(value), y(ys[i]), 4 * labels[i].length) && h("text.label", { x: x(value), y: y(ys[i]), dy: -6, "text-anchor": "middle" }, labels[i]),
  ]);
}

/**
 * Series are {x, y, lower?, upper?, name?, colour?, style?}, where style is line, thin, dashed, area, dots or records.
 * `along` names the x axis, which may hold `dates` or `whole` numbers. A `wide` chart fills its card, and a `tall` one suits a scatter.
 */
export function chart(caption, series, { showY = true, showX = true, along, dates, whole, fromZero, wide, tall } = {}) {
  const isWide = wide && innerWidth > 700;
  const [WIDTH, TOP, BOTTOM] = [isWide ? 860 : 420, wide ? 20 : 8, along && !dates ? 42 : 24];
  const HEIGHT = BOTTOM + (wide || tall ? 250 : 166);
  const [left, right] = extent(series.flatMap((one) => one.x));
  const heights = series.flatMap((one) => [...one.y, ...(one.lower ?? []), ...(one.upper ?? []), ...(one.style === "area" || fromZero ? [0] : [])]);
  const [bottom, top] = extent(heights);
  const margin = showY ? 14 + 7 * Math.max(...ticks(bottom, top).map((value) => number(value, 5).length)) : RIGHT;
  const x = (value) => (margin + ((value - left) / (right - left)) * (WIDTH - margin - RIGHT)).toFixed(1);
  const y = (value) => (HEIGHT - BOTTOM - ((value - bottom) / (top - bottom)) * (HEIGHT - BOTTOM - TOP)).toFixed(1);
  const points = (xs, ys) => xs.map((value, i) => `${x(value)},${y(ys[i])}`);
  const xTicks = dates ? dateTicks(left, right, isWide ? 9 : 5)
    : ticks(left, right, whole).map((value) => [value, along ? plain(value) : number(value, 5)]);
  const tip = series.some((one) => one.tips?.length) && h("p.tip", { role: "status" });

  const marks = series.map((one, index) => {
    const colour = one.colour ?? COLOURS[index % COLOURS.length];
    if (one.style === "records") return recordDots(one, colour, x, y, (text) => fill(tip, text));
    if (one.style === "dots") {
      return one.x.map((value, i) => [
        one.lower && h("line", { x1: x(value), x2: x(value), y1: y(one.lower[i]), y2: y(one.upper[i]), stroke: colour, opacity: 0.5 }),
        h("circle", { cx: x(value), cy: y(one.y[i]), r: 3.5, fill: colour }),
      ]);
    }
    const [under, over] = one.style === "area" ? [one.y.map(() => 0), one.y] : [one.lower, one.upper];
    const outline = under && [...points(one.x, over), ...points(one.x, under).reverse()];
    return [
      outline && h("path", { d: `M${outline.join("L")}Z`, fill: colour, opacity: 0.14 }),
      h("path", { d: `M${points(one.x, one.y).join("L")}`, fill: "none", stroke: colour, "stroke-linejoin": "round",
        "stroke-width": one.style === "thin" ? 0.8 : 2, opacity: one.style === "thin" ? 0.65 : 1, "stroke-dasharray": one.style === "dashed" && "5 4" }),
    ];
  });
  const keys = series.map((one, i) => one.name && [h("span.key", { style: { "--colour": one.colour ?? COLOURS[i % COLOURS.length] } }, one.name), " "]);
  return h("figure", null,
    h(isWide ? "svg.chart.full" : "svg.chart", { viewBox: `0 0 ${WIDTH} ${HEIGHT - (showX ? 0 : BOTTOM - 8)}`, role: "img", "aria-label": caption },
      (showY ? ticks(bottom, top) : [bottom]).map((value) => [
        h("line.axis", { x1: margin, x2: WIDTH - RIGHT, y1: y(value), y2: y(value) }),
        showY && h("text", { x: margin - 6, y: y(value), dy: 4, "text-anchor": "end" }, number(value, 5)),
      ]),
      showX && xTicks.map(([value, label]) => h("text", { x: x(value), y: HEIGHT - BOTTOM + 18, "text-anchor": "middle" }, label)),
      along && !dates && h("text", { x: x((left + right) / 2), y: HEIGHT - 6, "text-anchor": "middle" }, along),
      marks),
    tip,
    h("figcaption", null, keys, caption));
}

export function traceChart(caption, chains) {
  return chart(caption, chains.map((draws) => ({ x: draws.map((_, i) => i / Math.max(draws.length - 1, 1)), y: draws, style: "thin" })), { showX: false });
}

export function densityChart(caption, draws) {
  const sorted = draws.toSorted((a, b) => a - b);
  const at = (fraction) => sorted[Math.floor(fraction * (sorted.length - 1))];
  const width = (0.8 * (at(0.75) - at(0.25) || at(1) - at(0) || 1)) / sorted.length ** 0.2;
  // A quantity that cannot be negative is reflected at zero, so that its curve does not spill below.
  const floor = at(0) >= 0 && at(0) < 2 * width;
  const [low, high] = [floor ? 0 : at(0.002) - 2 * width, at(0.995) + 2 * width];
  const kernel = (distance) => Math.exp(-0.5 * (distance / width) ** 2);
  const x = Array.from({ length: 80 }, (_, i) => low + (i * (high - low)) / 79);
  const y = x.map((point) => sorted.reduce((sum, draw) => sum + kernel(point - draw) + (floor ? kernel(point + draw) : 0), 0));
  return chart(caption, [{ x, y, style: "area" }], { showY: false });
}

export const bar = (p) => h("div.bar", null, h("span", null, percent(p)), h("span.track", null, h("i", { style: { width: `${100 * p}%` } })));

export function range(item, low, high) {
  const at = (value) => (100 * (value - low)) / (high - low || 1);
  const [lower, upper] = [item.lower ?? item.mean, item.upper ?? item.mean];
  return h("span.track.range", { "aria-hidden": "true" },
    h("i", { style: { left: `${at(lower)}%`, width: `${at(upper) - at(lower)}%` } }), h("i", { style: { left: `${at(item.mean)}%` } }));
}

/** `cell` gives [text, shade from -1 to 1] for a row and a column, or null. */
export function heatMap(label, rows, columns, cell) {
  const shaded = (found) => {
    if (!found) return h("td");
    const [text, shade] = found;
    const background = `rgb(${shade < 0 ? "201 119 43" : "31 107 79"} / ${0.6 * Math.min(Math.abs(shade), 1)})`;
    return h("td", { style: { background } }, text);
  };
  return h("div.scroll", { role: "region", "aria-label": label, tabindex: 0 },
    h("table.heat", null,
      h("thead", null, h("tr", null, h("td"), columns.map((name) => h("th", { scope: "col" }, name)))),
      h("tbody", null, rows.map((name, i) => h("tr", null, h("th", { scope: "row" }, name), columns.map((_, j) => shaded(cell(i, j))))))));
}
