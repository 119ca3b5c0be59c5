// The figure of a gauge's curves, and the parts that the map shares with it.

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const DASHES = ["none", "7 4", "2 3", "9 3 2 3"];

const lineStyle = (index) => ({
  stroke: COLOURS[index % COLOURS.length],
  "stroke-dasharray": DASHES[Math.floor(index / COLOURS.length) % DASHES.length],
  "stroke-width": 1.8,
});
const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from)) * (end - start);
const label = (x, y, text, anchor = "middle", more = {}) => svg("text", { x, y, "text-anchor": anchor, ...more }, text);
const rule = (x1, y1, x2, y2) => svg("line", { x1, y1, x2, y2, stroke: "#e4e4e4" });
const drawnWidth = (node) => Math.max(Math.round(node.getBoundingClientRect().width), 200);

// Tukey's lambda form of the normal quantile, which is close enough for an axis.
const normalScore = (p) => 4.91 * (p ** 0.14 - (1 - p) ** 0.14);

// The part of a falling curve that lies within the axes, from where it crosses their top.
function cutAt(top, points) {
  const first = points.findIndex(([, y]) => y >= top);
  if (first <= 0) return first ? [] : points;
  const [[x0, y0], [x1, y1]] = points.slice(first - 1, first + 1);
  return [[scale(y0, y1, x0, x1)(top), top], ...points.slice(first)];
}

// A line has `logs`, the log10 of flow at each level: -Infinity for no flow, and NaN for no value.
// Those of records set the range.
function drawCurves(levels, lines, unit, normal) {
  const width = drawnWidth(byId("curves"));
  byId("curves").setAttribute("viewBox", `0 0 ${width} 380`);
  const known = lines.flatMap(({ logs, isRecord }) => (isRecord ? logs.filter(Number.isFinite) : []));
  if (!known.length) return byId("curves").replaceChildren(label(width / 2, 190, "This gauge has no positive flow."));
  const [low, high] = [Math.floor(Math.min(...known) - 0.05), Math.ceil(Math.max(...known) + 0.05)];
  const [left, right, top, foot, zero] = [62, width - 15, 10, 315, 335];
  const stretch = normal ? (p) => normalScore(Math.min(Math.max(p, 4e-5), 1 - 4e-5)) : (p) => p;
  const across = scale(stretch(0), stretch(1), left, right);
  const x = (p) => across(stretch(p));
  const up = scale(low, high, foot, top);
  // Below the lowest decade the axis is linear, down to zero.
  const y = (log) => (log >= low ? up(log) : zero - (zero - foot) * 10 ** (log - low));
  const parts = [rule(left, zero, right, zero), label(left - 6, zero + 4, "0", "end")];
  for (let decade = low; decade <= high; decade += Math.ceil((high - low) / 10)) {
    const text = Math.abs(decade) < 5 ? String(Number(`1e${decade}`)) : `1e${decade}`;
    parts.push(rule(left, y(decade), right, y(decade)), label(left - 6, y(decade) + 4, text, "end"));
  }
  for (const tick of normal ? (width > 480 ? [0.01, 1, 10, 50, 90, 99, 99.99] : [0.01, 1, 50, 99, 99.99]) : [0, 20, 40, 60, 80, 100]) {
    parts.push(rule(x(tick / 100), top, x(tick / 100), zero), label(x(tick / 100), zero + 18, String(tick)));
  }
  for (const { logs, style, wetShare } of lines) {
    const points = logs.flatMap((log, i) => (Number.isNaN(log) ? [] : [[x(levels[i] * wetShare), y(log)]]));
    if (points.length && wetShare < 1) points.push([x(wetShare), zero], [right, zero]);
    parts.push(svg("polyline", { points: cutAt(top, points).join(" "), fill: "none", ...style }));
  }
  byId("curves").replaceChildren(
    ...parts,
    label((left + right) / 2, 374, "Time exceeded (%)"),
    label(-foot / 2, 12, `Flow (${unit})`, "middle", { transform: "rotate(-90)" }),
  );
}
