// The tables, and what a click does.

const PAGE_ROWS = 25;
const SHOWN = ["Q5", "Q50", "Q95"];
const [NO_VALUE, NO_FLOW] = [-32768, -32767];

function showOverview(study, gauges) {
  const count = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
  const number = (title, key = title, format = String) => ({ title, value: (row) => row[key] ?? "", format });
  byId("lead").textContent = `${count(gauges.length, "record")}, fitted with ${count(study.models.length, "model")}.`;
  byId("legend").textContent = study.legend;
  showTable("comparison", [
    number("Rank", "rank"),
    { title: "Model", value: (row) => (row.same_as ? `${row.model} (as ${row.same_as})` : row.model) },
    ...["Q1", ...SHOWN, "Q99"].map((name) => number(name)),
    number("Mean", "mean"),
    { title: "Space", value: (row) => row.space.replace("_", "\u00a0") },
    number("RMSE"),
    { title: "SD", value: (row) => row.sd, format: digits },
    number("Size", "parameters"),
    ...(study.comparison.some((row) => row.best) ? [number("Best", "best")] : []),
    number("Fits", "gauges", whole),
  ], study.comparison);
  showTable("quality", [
    { title: "Values", value: (kind) => kind },
    { title: "Records with any", value: (kind) => study[kind].filter(Boolean).length, format: whole },
    { title: "In all", value: (kind) => study[kind].reduce((a, b) => a + b), format: whole },
  ], ["positive", "zero", "negative", "missing"]);
  byId("failures").replaceChildren(...study.failures.map((failure) => html("li", {}, `Not read: ${failure}`)));
  const statuses = study.models.flatMap((model) => model.status);
  const fits = (status) => statuses.filter((other) => other === status).length;
  showTable("statuses", [
    { title: "Status", value: (status) => status },
    { title: "Fits", value: fits, format: whole },
    { title: "Meaning", value: (status) => study.advice[status] },
  ], Object.keys(study.advice).filter(fits));
}

function explore(study, gauges, steps) {
  const valid = (g) => study.positive[g] + study.zero[g] + study.negative[g];
  const model = () => study.models[byId("model").value];
  const flowColumn = (q) => ({ title: q, value: (g) => model().flow[q][g], format: digits, kind: "flow" });
  const errorColumn = (q) => ({
    title: q === "mean" ? "Mean error" : "Error",
    name: `Error of ${q}`,
    value: (g) => model().error[q][g],
    format: markedError,
    text: errorText,
    kind: "error",
  });
  const rmse = { title: "RMSE", value: (g) => model().rmse[g], format: digits };
  const mapped = [
    ...SHOWN.flatMap((q) => [flowColumn(q), errorColumn(q)]),
    errorColumn("mean"),
    rmse,
    { title: "No flow", value: (g) => (valid(g) ? 100 * (1 - study.positive[g] / valid(g)) : null), format: percent },
  ];
  const columns = [
    { title: "Gauge", value: (g) => study.name[g] },
    { title: "Status", value: (g) => model().status[g] },
    ...mapped,
    { title: "Valid", value: valid, format: whole },
    { title: "Missing", value: (g) => study.missing[g], format: whole },
  ];
  const state = { sortBy: rmse, descending: true, page: 0, listed: [], chosen: null, drawn: new Set() };

  function logFlows(curve, gauge) {
    const start = (curve * gauges.length + gauge) * study.levels.length;
    let sum = 0;
    return study.levels.map((_, i) => {
      sum = ((sum + steps[start + i]) << 16) >> 16;
      return sum === NO_VALUE ? NaN : sum === NO_FLOW ? -Infinity : sum / study.stepsPerDecade;
    });
  }

  function showCurves() {
    const g = state.chosen;
    const observed = { logs: logFlows(0, g), style: { stroke: "#333", "stroke-width": 5, opacity: 0.35 } };
    const fitted = [...state.drawn].map((m) => ({ logs: logFlows(m + 1, g), style: lineStyle(m) }));
    const normal = byId("axis").value === "normal";
    drawCurves(study.levels, study.positive[g] / valid(g), [observed, ...fitted], study.unit[g], normal);
    const details = [...state.drawn].map((m) => study.models[m]).flatMap(({ name, status, space, parameters, params, rmse, note }) => {
      const values = parameters.map((parameter, k) => `${parameter}\u00a0${params[k][g]}`).join(", ");
      const lines = [rmse[g] == null ? "" : `${values}. RMSE ${digits(rmse[g])} in ${space} space.`, note[g]];
      return [html("dt", {}, `${name} (${status[g]})`), ...lines.filter(Boolean).map((line) => html("dd", {}, line))];
    });
    byId("details").replaceChildren(...details);
  }

  function switchFor(m) {
    const change = () => (state.drawn.delete(m) || state.drawn.add(m), showCurves());
    const box = html("input", { type: "checkbox", change, ...(state.drawn.has(m) && { checked: "" }) });
    const line = svg("line", { x1: 2, y1: 4, x2: 28, y2: 4, ...lineStyle(m) });
    return html("label", {}, box, svg("svg", { height: 8, style: "display:inline;width:34px" }, line), study.models[m].name);
  }

  function choose(g) {
    state.chosen = g;
    byId("gauge-name").textContent = study.name[g];
    byId("gauge-note").textContent = `The grey line is the record. ${study.note[g]}`;
    // The first row is the record's own.
    const ofFit = (value) => (m) => (m < 0 ? null : value(study.models[m]));
    const error = (q) => ({ ...errorColumn(q), value: ofFit((fit) => fit.error[q][g]) });
    const flow = (q) => ({ ...flowColumn(q), value: (m) => (m < 0 ? study.observed : study.models[m].flow)[q][g] });
    showTable("fits", [
      { title: "Curve", value: (m) => (m < 0 ? "Record" : switchFor(m)) },
      ...SHOWN.flatMap((q) => [flow(q), error(q)]),
      error("mean"),
    ], [-1, ...study.models.keys()]);
    showCurves();
    showPage();
  }

  function sortable(column) {
    const click = () => {
      state.descending = state.sortBy === column ? !state.descending : Boolean(column.format);
      state.sortBy = column;
      list();
    };
    const order = state.sortBy === column && { "aria-sort": state.descending ? "descending" : "ascending" };
    return { ...column, title: html("button", { click, "aria-label": column.name ?? column.title }, column.title), heading: order };
  }

  function showPage() {
    const first = state.page * PAGE_ROWS;
    const rows = state.listed.slice(first, first + PAGE_ROWS);
    showTable("gauges", columns.map(sortable), rows, (g) => ({
      class: g === state.chosen ? "chosen" : "",
      tabindex: 0,
      click: () => choose(g),
      keydown: (event) => event.key === "Enter" && choose(g),
    }));
    const total = whole(state.listed.length);
    byId("range").textContent = rows.length ? `${first + 1} to ${first + rows.length} of ${total}` : "No gauge matches.";
    byId("previous").disabled = !state.page;
    byId("next").disabled = first + PAGE_ROWS >= state.listed.length;
  }

  function list() {
    const wanted = byId("search").value.trim().toLowerCase();
    const matches = (g) => `${study.name[g]} ${model().status[g]} ${study.note[g]} ${model().note[g]}`.toLowerCase().includes(wanted);
    const keys = gauges.map(state.sortBy.value).map(state.sortBy.kind === "error" ? errorSize : (key) => key);
    const rising = state.sortBy.format ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
    const order = (a, b) =>
      a == null || b == null ? (a == null) - (b == null) : (state.descending ? -1 : 1) * rising(a, b);
    state.listed = gauges.filter(matches).sort((a, b) => order(keys[a], keys[b]));
    state.page = 0;
    showPage();
  }

  function changeModel() {
    state.drawn = new Set([Number(byId("model").value)]);
    list();
    choose(state.chosen ?? state.listed[0]);
    showMap();
  }

  function showMap() {
    byId("map-section").hidden = !study.map;
    if (!study.map) return;
    const column = mapped[byId("colour").value];
    const placed = gauges.filter((g) => study.lon[g] != null && study.lat[g] != null);
    const dots = placed.map((g) => ({
      lon: study.lon[g],
      lat: study.lat[g],
      value: column.value(g),
      name: study.name[g],
      choose: () => (choose(g), byId("gauge-name").scrollIntoView()),
    }));
    const units = new Set(placed.map((g) => study.unit[g]));
    byId("map-model").textContent = `for ${model().name}`;
    drawMap(study.map, dots, column, units.size > 1 ? "(units differ)" : [...units][0]);
  }

  const best = study.comparison[0].model;
  byId("model").append(...study.models.map(({ name }, m) => new Option(name, m, false, name === best)));
  byId("colour").append(...mapped.map(({ name, title }, k) => new Option(name ?? title, k, false, title === "Q95")));
  byId("colour").addEventListener("change", showMap);
  byId("model").addEventListener("change", changeModel);
  byId("search").addEventListener("input", list);
  byId("axis").addEventListener("change", showCurves);
  byId("previous").addEventListener("click", () => (state.page--, showPage()));
  byId("next").addEventListener("click", () => (state.page++, showPage()));
  changeModel();
}

(async () => {
  const study = await (await unpack("study-data")).json();
  const steps = new Int16Array(await (await unpack("curve-data")).arrayBuffer());
  const gauges = [...study.name.keys()];
  showOverview(study, gauges);
  explore(study, gauges, steps);
})();
