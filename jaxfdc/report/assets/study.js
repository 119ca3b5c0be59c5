// The table of gauges, and keeping it, the map, the panel and the address on the same gauge.

const [PAGE_ROWS, PRINTED_ROWS] = [25, 2000];
const COLUMNS_LEGEND = `Q5, Q50 and Q95 are the fitted flows that are exceeded 5, 50 and 95% of the time. Each error is that flow
  over the record's own, less 1. It is marked from a factor of 1.5, and sorts by its size. No flow: the share of the
  values that are zero or less. Valid and Missing count values.`;

// A column of flows has the kind "flow", and one of errors "error". `name` is its title in full.
function gaugeColumns(study, model) {
  const unit = study.units.length > 1 ? "" : unitName(study.units[0]);
  const flow = (q) => ({ name: q, unit, value: (g) => model.flow[q][g], format: digits, kind: "flow" });
  const error = (q) => ({
    short: q === "mean" ? "Mean error" : "Error",
    name: `Error of ${q}`,
    value: (g) => model.error[q][g],
    format: markedError,
    text: errorText,
    kind: "error",
  });
  const dry = (g) => (validDays(study, g) ? 100 * (1 - study.positive[g] / validDays(study, g)) : null);
  const mapped = [
    ...SHOWN.flatMap((q) => [flow(q), error(q)]),
    error("mean"),
    { name: "RMSE", value: (g) => model.rmse[g], format: digits, ...(model.space === "flow" && { kind: "flow", unit }) },
    { name: "No flow", value: dry, format: percent },
  ];
  const all = [
    { name: "Gauge", value: (g) => study.gauge[g] },
    ...(study.name.some(Boolean) ? [{ name: "Name", value: (g) => study.name[g], cell: (name) => html("div", { class: "name", title: name }, name) }] : []),
    { name: "Status", value: (g) => model.status[g] },
    ...(unit ? [] : [{ name: "Unit", value: (g) => unitName(study.unit[g]) }]),
    ...mapped,
    { name: "Valid", value: (g) => validDays(study, g), format: whole },
    { name: "Missing", value: (g) => study.missing[g], format: whole },
  ];
  return { mapped, all };
}

function explore(study, steps) {
  const records = [...study.gauge.keys()];
  const model = () => study.models[byId("model").value];
  const ofGroup = () => records.filter((g) => study.group[g] === Number(byId("group").value));
  const hasPlace = (g) => study.lon[g] != null && study.lat[g] != null;
  const subject = () => [model().name, study.groups[byId("group").value][1]].filter(Boolean).join(", ");
  const state = { sortBy: "RMSE", descending: true, page: 0, listed: [], chosen: null, gauge: null };
  const drawn = new Set();
  const showPanel = makePanel(study, steps, drawn);
  const drawMap = study.map && makeMap(study.map);

  function heading(column) {
    const click = () => {
      state.descending = state.sortBy === column.name ? !state.descending : Boolean(column.format);
      state.sortBy = column.name;
      list(null);
      [...byId("gauges").querySelectorAll("[role=button]")].find((own) => own.ariaLabel === column.name).focus();
    };
    // Chromium leaves real buttons out of the headers that it repeats in print.
    const keydown = (event) => ["Enter", " "].includes(event.key) && (event.preventDefault(), click());
    const button = html("span", { role: "button", tabindex: 0, click, keydown, "aria-label": column.name }, column.short ?? column.name);
    const order = state.sortBy === column.name && { "aria-sort": state.descending ? "descending" : "ascending" };
    return { ...column, title: headed(button, column.unit), heading: order };
  }

  function onKey(event, g) {
    const neighbour = { ArrowDown: event.target.nextSibling, ArrowUp: event.target.previousSibling }[event.key];
    if (!neighbour && !["Enter", " "].includes(event.key)) return;
    event.preventDefault();
    if (neighbour) neighbour.focus();
    else choose(g);
  }

  function showPage(first = state.page * PAGE_ROWS, count = PAGE_ROWS) {
    const rows = state.listed.slice(first, first + count);
    const attributes = (g) => ({ "data-record": g, tabindex: 0, click: () => (choose(g), revealPanel()), keydown: (event) => onKey(event, g) });
    showTable(byId("gauges"), gaugeColumns(study, model()).all.map(heading), rows, attributes);
    markRow();
    const range = rows.length ? `${first + 1} to ${first + rows.length} of ${whole(state.listed.length)}` : "No gauge matches.";
    byId("range").textContent = range;
    // A disabled button would lose the keyboard's focus.
    byId("previous").ariaDisabled = !state.page;
    byId("next").ariaDisabled = first + PAGE_ROWS >= state.listed.length;
    byId("gauges-heading").textContent = `Gauges: ${subject()}`;
    const search = byId("search").value.trim();
    byId("columns-legend").textContent = `${range}${search && ` that match "${search}"`}. ${COLUMNS_LEGEND} RMSE is in ${model().space} space.`;
  }

  function markRow() {
    for (const row of byId("gauges").tBodies[0].rows) row.classList.toggle("chosen", Number(row.dataset.record) === state.chosen);
  }

  function revealPanel() {
    const { top, bottom } = byId("curves").getBoundingClientRect();
    if (top < 0 || bottom > innerHeight) byId("gauge-name").scrollIntoView();
  }

  function choose(g) {
    state.chosen = g;
    if (g != null) state.gauge = study.gauge[g];
    const page = Math.max(Math.floor(state.listed.indexOf(g) / PAGE_ROWS), 0);
    if (page !== state.page) (state.page = page), showPage();
    markRow();
    showPanel(g);
    showMap();
    const group = study.groups[byId("group").value][0];
    history.replaceState(null, "", `#${new URLSearchParams({ gauge: state.gauge ?? "", model: model().name, ...(group && { group }) })}`);
  }

  // Lists the rows anew, and stays on a gauge if it is among them.
  function list(gauge = state.gauge) {
    const wanted = searchable(byId("search").value.trim());
    const text = (g) => `${study.gauge[g]} ${study.name[g]} ${model().status[g]} ${study.note[g]} ${model().note[g]}`;
    const column = gaugeColumns(study, model()).all.find(({ name }) => name === state.sortBy);
    const keys = records.map(column.value).map(column.kind === "error" ? errorSize : (key) => key);
    const alphabetical = new Intl.Collator("en", { numeric: true }).compare;
    const rising = column.format ? (a, b) => a - b : alphabetical;
    const order = (a, b) => (a == null || b == null ? (a == null) - (b == null) : (state.descending ? -1 : 1) * rising(a, b));
    const byUnit = (a, b) => (column.kind === "flow" ? alphabetical(study.unit[a], study.unit[b]) : 0);
    state.listed = ofGroup().filter((g) => !wanted || searchable(text(g)).includes(wanted));
    state.listed.sort((a, b) => (keys[a] == null) - (keys[b] == null) || byUnit(a, b) || order(keys[a], keys[b]));
    state.page = 0;
    showPage();
    choose(state.listed.find((g) => study.gauge[g] === gauge) ?? state.listed[0] ?? null);
  }

  function showMap() {
    const lost = !study.unplaced ? "Every gauge has a position." : `${whole(study.unplaced)} of ${counted(study.gauges, "gauge")} ${study.unplaced === 1 ? "has" : "have"} no position.`;
    byId("map-note").textContent = `${lost} For a map, give --attributes with lat and lon.`;
    if (!drawMap) return;
    const column = gaugeColumns(study, model()).mapped[byId("colour").value];
    const unit = study.unit[state.chosen] ?? study.units[0];
    const isMixed = column.kind === "flow" && study.units.length > 1;
    const value = (g) => (isMixed && study.unit[g] !== unit ? null : column.value(g));
    const format = column.text ?? column.format;
    const dot = (g) => ({
      record: g,
      lon: study.lon[g],
      lat: study.lat[g],
      value: value(g),
      name: `${fullName(study, g)} ${format(column.value(g))} ${column.kind === "flow" ? study.unit[g] : ""}`,
      choose: () => (choose(g), revealPanel()),
    });
    const prominence = (own) => (own.value == null ? -1 : column.kind === "error" ? errorSize(own.value) : own.value);
    const dots = state.listed.filter(hasPlace).map(dot).sort((a, b) => prominence(a) - prominence(b));
    drawMap({
      dots,
      chosen: dots.find((own) => own.record === state.chosen),
      // The colours are those of all gauges, so that a search does not change them.
      colours: colourScale(ofGroup().flatMap((g) => value(g) ?? []), column.kind, format),
      title: `${column.name}${column.kind === "flow" ? ` (${unitName(unit)})` : ""}: ${subject()}`,
    });
    const hollow = isMixed ? "has no value, or is in another unit than the chosen gauge" : "has no value";
    byId("map-note").textContent = `${lost} A hollow dot ${hollow}. Double-click to zoom, and drag to move. Coasts and borders: Natural Earth.`;
  }

  function changeModel(gauge) {
    drawn.clear();
    drawn.add(Number(byId("model").value));
    list(gauge);
  }

  function followAddress() {
    const wanted = new URLSearchParams(location.hash.slice(1));
    const place = (names, name) => (names.includes(name) ? names.indexOf(name) : null);
    const names = study.models.map(({ name }) => name);
    byId("model").value = place(names, wanted.get("model")) ?? names.indexOf(study.comparison[0].model);
    byId("group").value = place(study.groups.map(([key]) => key), wanted.get("group")) ?? 0;
    byId("search").value = "";
    changeModel(wanted.get("gauge"));
  }

  function turnPage(step) {
    const first = state.listed[(state.page + step) * PAGE_ROWS];
    if (first != null) choose(first);
  }

  const redraw = () => (showPanel(state.chosen), showMap());
  const colours = gaugeColumns(study, study.models[0]).mapped.map(({ name }, k) => new Option(name, k, false, name === "Q95"));
  fill(byId("model"), { change: () => changeModel(state.gauge) }, study.models.map(({ name }, m) => new Option(name, m)));
  fill(byId("group"), { change: () => list() }, study.groups.map(([, name], k) => new Option(name, k)));
  fill(byId("colour"), { change: showMap }, colours);
  byId("group-label").hidden = byId("together-label").hidden = study.groups.length < 2;
  for (const id of ["map", "map-controls"]) byId(id).toggleAttribute("hidden", !study.map);
  byId("search").addEventListener("input", () => list());
  byId("previous").addEventListener("click", () => turnPage(-1));
  byId("next").addEventListener("click", () => turnPage(1));
  byId("download").addEventListener("click", () => download(study));
  addEventListener("hashchange", followAddress);
  addEventListener("beforeprint", () => showPage(0, PRINTED_ROWS));
  addEventListener("afterprint", () => showPage());
  let width = innerWidth; // a phone's height changes as it scrolls
  addEventListener("resize", () => innerWidth !== width && ((width = innerWidth), redraw()));
  followAddress();
}

(async () => {
  const study = await (await unpack("study-data")).json();
  const steps = new Int16Array(await (await unpack("curve-data")).arrayBuffer());
  showOverview(study);
  showSitesWithNoFit(study);
  explore(study, steps);
})();
