// The two figures: a gauge's curves, and the map.

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const DASHES = ["none", "7 4", "2 3", "9 3 2 3"];
const RISING = [[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]];
const DIVERGING = [[165, 15, 21], [244, 165, 130], [235, 235, 235], [146, 197, 222], [8, 69, 148]];

const lineStyle = (index) => ({
  stroke: COLOURS[index % COLOURS.length],
  "stroke-dasharray": DASHES[Math.floor(index / COLOURS.length) % DASHES.length],
  "stroke-width": 1.8,
});
const scale = (from, to, start, end) => (value) => start + ((value - from) / (to - from)) * (end - start);
const label = (x, y, text, anchor = "middle", more = {}) => svg("text", { x, y, "text-anchor": anchor, ...more }, text);
const rule = (x1, y1, x2, y2) => svg("line", { x1, y1, x2, y2, stroke: "#e4e4e4" });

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
function drawCurves(levels, wetShare, lines, unit, normal) {
  const known = lines[0].logs.filter(Number.isFinite);
  if (!known.length) return byId("curves").replaceChildren(label(320, 190, "This gauge has no positive flow."));
  const [low, high] = [Math.floor(Math.min(...known) - 0.05), Math.ceil(Math.max(...known) + 0.05)];
  const [left, right, top, foot, zero] = [62, 625, 10, 315, 335];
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
  for (const tick of normal ? [0.01, 1, 10, 50, 90, 99, 99.99] : [0, 20, 40, 60, 80, 100]) {
    parts.push(rule(x(tick / 100), top, x(tick / 100), zero), label(x(tick / 100), zero + 18, String(tick)));
  }
  for (const { logs, style } of lines) {
    const points = logs.flatMap((log, i) => (Number.isNaN(log) ? [] : [[x(levels[i] * wetShare), y(log)]]));
    if (points.length && wetShare < 1) points.push([x(wetShare), zero], [right, zero]);
    parts.push(svg("polyline", { points: cutAt(top, points).join(" "), fill: "none", ...style }));
  }
  byId("curves").replaceChildren(
    ...parts,
    label((left + right) / 2, 374, "Time exceeded (%)"),
    label(-foot / 2, 12, `Flow (${unit || "unit of the record"})`, "middle", { transform: "rotate(-90)" }),
  );
}

function rampColour(ramp, share) {
  const place = Math.min(Math.max(share, 0), 1) * (ramp.length - 1);
  const below = Math.min(Math.floor(place), ramp.length - 2);
  return `rgb(${ramp[below].map((v, i) => Math.round(v + (place - below) * (ramp[below + 1][i] - v)))})`;
}

// A colour scale has a `ramp`, the `share` of it for a value, and the labels of its `ends`.
// It leaves out the outer 2% of the values, which would take all the colours from the rest.
function colourScale(values, kind, format) {
  const at = (list, share) => list.sort((a, b) => a - b)[Math.round(share * (list.length - 1))];
  if (kind === "error") {
    const reach = Math.min(Math.max(at(values.map(errorSize), 0.98) ?? 0, Math.log(1.05)), Math.log(3));
    const ends = [`≤ ${format(Math.expm1(-reach))}`, "0", `≥ ${format(Math.expm1(reach))}`];
    return { ramp: DIVERGING, share: (error) => scale(-reach, reach, 0, 1)(logRatio(error)), ends };
  }
  const positive = values.filter((value) => value > 0 && value < ENDLESS);
  const [bend, unbend] = kind === "flow" ? [Math.log, Math.exp] : [Number, Number];
  const high = at(positive, 0.98) ?? 1;
  const low = kind === "flow" ? Math.min(at(positive, 0.02) ?? 1, high / 1.1) : 0;
  const ends = [`${low ? "≤ " : ""}${format(low)}`, format(unbend((bend(low) + bend(high)) / 2)), `≥ ${format(high)}`];
  return { ramp: RISING, share: (value) => scale(bend(low), bend(high), 0, 1)(bend(value)), ends };
}

// A dot has `lon`, `lat`, `value`, `name` and `choose`. `column` says what the values are.
function drawMap({ box: [west, south, east, north], land }, dots, column, unit) {
  const [left, top, width, height] = [50, 5, 820, 530];
  const x = scale(west, east, left, left + width);
  const y = scale(south, north, top + height, top);
  const outline = (ring) => ring.map(([lon, lat]) => `${x(lon).toFixed(1)},${y(lat).toFixed(1)}`).join(" ");
  const frame = { x: left, y: top, width, height };
  const parts = [svg("svg", { ...frame, viewBox: `${left} ${top} ${width} ${height}` },
    svg("rect", { ...frame, fill: "#e3eef5" }),
    ...land.map((ring) => svg("polygon", { points: outline(ring), fill: "#fafaf7", stroke: "#8c8c8c", "stroke-width": 0.5 })),
  )];
  const step = [0.2, 0.5, 1, 2, 5, 10, 20, 30].find((s) => x(west + s) - left > 60) ?? 60;
  const ticks = (from, to) =>
    Array.from({ length: Math.floor(to / step) - Math.ceil(from / step) + 1 }, (_, k) => (Math.ceil(from / step) + k) * step);
  const degrees = (value) => `${Number((((value + 540) % 360) - 180).toFixed(1))}°`;
  parts.push(...ticks(west, east).map((lon) => label(x(lon), 552, degrees(lon))));
  parts.push(...ticks(Math.max(south, -90), Math.min(north, 90)).map((lat) => label(44, y(lat) + 4, degrees(lat), "end")));

  const format = column.text ?? column.format;
  const { ramp, share, ends } = colourScale(dots.flatMap((dot) => dot.value ?? []), column.kind, format);
  const r = Math.min(Math.max(100 / Math.sqrt(dots.length), 2), 7);
  const prominence = ({ value }) => (value == null ? -1 : column.kind === "error" ? errorSize(value) : value);
  const circles = svg("g", { stroke: "#555", "stroke-width": r / 12 });
  for (const dot of [...dots].sort((a, b) => prominence(a) - prominence(b))) {
    const fill = dot.value == null ? "transparent" : rampColour(ramp, share(dot.value));
    const hint = svg("title", {}, `${dot.name} ${format(dot.value)}`);
    circles.append(svg("circle", { cx: x(dot.lon), cy: y(dot.lat), r, click: dot.choose, fill }, hint));
  }
  for (let k = 0; k < 40; k++) {
    parts.push(svg("rect", { x: 885, y: 395 - 6 * k, width: 16, height: 6.5, fill: rampColour(ramp, k / 39) }));
  }
  parts.push(label(885, 132, column.name ?? column.title, "start"), label(885, 148, column.kind === "flow" ? unit : "", "start"));
  parts.push(...ends.map((text, k) => label(907, 401 - 116 * k, text, "start")));
  byId("map").replaceChildren(...parts, circles);
}
