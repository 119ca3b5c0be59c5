// The map, which is drawn at the size that it has on the screen so that its text stays readable.

const RISING = [[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [68, 1, 84]];
const DIVERGING = [[165, 15, 21], [244, 165, 130], [235, 235, 235], [146, 197, 222], [8, 69, 148]];
const MAP_SHAPE = 530 / 820; // as in backdrop.py
const MOST_ZOOM = 512;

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


// Gives what draws the map and what moves it. A dot has `lon`, `lat`, `value`, `name` and `choose`.
function makeMap({ box, land }) {
  const node = byId("map");
  const whole = { lon: (box[0] + box[2]) / 2, lat: (box[1] + box[3]) / 2, zoom: 1 };
  const [left, top] = [40, 5];
  let view = { ...whole };
  let shown = null; // the dots, the chosen one, and the colour scale with its title
  let frame = null;

  const span = () => [(box[2] - box[0]) / view.zoom, (box[3] - box[1]) / view.zoom];
  const x = (lon) => left + frame.width * (0.5 + (lon - view.lon) / span()[0]);
  const y = (lat) => top + frame.height * (0.5 - (lat - view.lat) / span()[1]);
  const isInView = ({ lon, lat }) => Math.abs(lon - view.lon) < span()[0] / 2 && Math.abs(lat - view.lat) < span()[1] / 2;

  function graticule() {
    const step = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30].find((s) => x(s) - x(0) > 55) ?? 90;
    const ticks = (middle, size) => {
      const [first, last] = [Math.ceil((middle - size / 2) / step), Math.floor((middle + size / 2) / step)];
      return Array.from({ length: last - first + 1 }, (_, k) => (first + k) * step);
    };
    const degrees = (value) => `${Number((((value + 540) % 360) - 180).toFixed(2))}°`;
    const lons = ticks(view.lon, span()[0]).filter((lon) => x(lon) < left + frame.width - 15);
    const lats = ticks(view.lat, span()[1]).filter((lat) => Math.abs(lat) <= 90);
    return [
      ...lons.map((lon) => label(x(lon), top + frame.height + 15, degrees(lon))),
      ...lats.map((lat) => label(left - 3, y(lat) + 4, degrees(lat), "end")),
    ];
  }

  function colourBar({ ramp, ends }, title) {
    const [width, foot] = [Math.min(frame.width, 360), top + frame.height + 44];
    const cell = (k) => svg("rect", { x: left + (width * k) / 40, y: foot, width: width / 40 + 0.5, height: 12, fill: rampColour(ramp, k / 39) });
    return [
      label(left, foot - 6, title, "start"),
      ...Array.from({ length: 40 }, (_, k) => cell(k)),
      ...ends.map((text, k) => label(left + (width * k) / 2, foot + 26, text, ["start", "middle", "end"][k])),
    ];
  }

  function circles(radius) {
    const group = svg("g", { stroke: "#555", "stroke-width": radius / 12 });
    for (const dot of shown.dots.filter(isInView)) {
      const fill = dot.value == null ? "transparent" : rampColour(shown.colours.ramp, shown.colours.share(dot.value));
      const place = { cx: x(dot.lon).toFixed(1), cy: y(dot.lat).toFixed(1), r: radius };
      group.append(svg("circle", { ...place, click: dot.choose, fill }, svg("title", {}, dot.name)));
    }
    return group;
  }

  function draw() {
    const width = drawnWidth(node) - left - 2;
    frame = { x: left, y: top, width, height: Math.round(width * MAP_SHAPE) };
    const outline = (ring) => ring.map(([lon, lat]) => `${x(lon).toFixed(1)},${y(lat).toFixed(1)}`).join(" ");
    const radius = Math.min(Math.max((width / 8) * Math.sqrt(view.zoom / shown.dots.length), 1.5), 7);
    const { chosen } = shown;
    const ring = chosen && svg("ellipse", { id: "marker", cx: x(chosen.lon), cy: y(chosen.lat), rx: radius + 5, ry: radius + 5 });
    const inside = svg("svg", { ...frame, viewBox: `${left} ${top} ${width} ${frame.height}` },
      svg("rect", { ...frame, fill: "#e3eef5" }),
      ...land.map((own) => svg("polygon", { points: outline(own), fill: "#fafaf7", stroke: "#8c8c8c", "stroke-width": 0.5 })),
      circles(radius),
      svg("g", { fill: "none", stroke: "#d55e00", "stroke-width": 3, "pointer-events": "none" }, ring || ""),
    );
    node.setAttribute("viewBox", `0 0 ${left + width + 2} ${frame.height + 82}`);
    node.classList.toggle("zoomed", view.zoom > 1);
    node.replaceChildren(inside, ...graticule(), ...colourBar(shown.colours, shown.title));
  }

  // The point that it zooms about keeps its place, and the view stays within the box.
  function move({ lon, lat }, factor = 1, about = { lon, lat }) {
    const zoom = Math.min(Math.max(view.zoom * factor, 1), MOST_ZOOM);
    const held = (value, axis, size) => {
      const room = (size * (1 - 1 / zoom)) / 2;
      const moved = about[axis] + ((value - about[axis]) * view.zoom) / zoom;
      return Math.min(Math.max(moved, whole[axis] - room), whole[axis] + room);
    };
    view = { lon: held(lon, "lon", box[2] - box[0]), lat: held(lat, "lat", box[3] - box[1]), zoom };
    draw();
  }

  function pointedAt(event) {
    const bounds = node.getBoundingClientRect();
    const across = (event.clientX - bounds.left - left) / frame.width - 0.5;
    const down = (event.clientY - bounds.top - top) / frame.height - 0.5;
    return { lon: view.lon + across * span()[0], lat: view.lat - down * span()[1] };
  }

  let grabbed = null;
  fill(node, {
    dblclick: (event) => move(view, 2, pointedAt(event)),
    wheel: (event) => event.ctrlKey && (event.preventDefault(), move(view, event.deltaY < 0 ? 1.4 : 1 / 1.4, pointedAt(event))),
    pointerdown: (event) => (grabbed = { ...pointedAt(event), x: event.clientX, y: event.clientY }),
    pointermove: (event) => {
      const isDragged = grabbed && event.buttons && Math.hypot(event.clientX - grabbed.x, event.clientY - grabbed.y) > 4;
      if (!isDragged || view.zoom === 1) return;
      node.setPointerCapture(event.pointerId);
      const now = pointedAt(event);
      move({ lon: view.lon + grabbed.lon - now.lon, lat: view.lat + grabbed.lat - now.lat });
    },
  }, []);
  const kept = () => (shown.chosen && isInView(shown.chosen) ? shown.chosen : view);
  byId("zoom-in").addEventListener("click", () => move(kept(), 2));
  byId("zoom-out").addEventListener("click", () => move(view, 0.5));
  byId("zoom-reset").addEventListener("click", () => move(whole, 0));

  return (wanted) => {
    const isNew = wanted.chosen && wanted.chosen.record !== shown?.chosen?.record;
    shown = wanted;
    if (isNew && !isInView(shown.chosen)) move(shown.chosen);
    else draw();
  };
}
