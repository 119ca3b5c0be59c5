// What the page says of the whole study, and the tables of other studies.

const SHOWN = ["Q5", "Q50", "Q95"];
const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const unitName = (unit) => unit || "unit unknown";

function showOverview(study) {
  const groups = study.records > study.gauges ? ` in ${counted(study.records, "record")}` : "";
  byId("lead").textContent = `${counted(study.gauges, "gauge")}${groups}, fitted with ${counted(study.models.length, "model")}.`;
  const about = { ...study.about, Unit: study.units.map(unitName).join(", ") };
  byId("about").append(...Object.entries(about).flatMap(([name, text]) => [html("dt", {}, name), html("dd", {}, text)]));
  byId("units").textContent = [
    study.units.length > 1 && "The gauges differ in unit, so flows are sorted and mapped within each unit. --to-unit brings them to one.",
    study.units.includes("") && "The unit of some flows is not stated. Give it with --unit.",
  ].filter(Boolean).join(" ");
  byId("sample").textContent = study.sample;
  showModels(study);

  const item = (title, index, format) => ({ title, value: (row) => row[index], format });
  showTable(byId("quality"), [item("Values", 0), item("Records with any", 1, whole), item("In all", 2, whole)], study.quality);
  byId("failures").append(...study.failures.map((failure) => html("li", {}, `Not read: ${failure}`)));
  showTable(byId("statuses"), [item("Status", 0), item("Fits", 1, whole), item("Meaning", 2)], study.statuses);
  const far = study.comparison.reduce((sum, row) => sum + row.far, 0);
  byId("far").textContent = `A status tells whether a fit was found, and not how close it is: ${counted(far, "fit")} ${far === 1 ? "is" : "are"} far off.`;
}

function showModels({ comparison, legend }) {
  const number = (title, key = title, format = String) => ({ title, value: (row) => row[key] ?? "", format });
  const spaces = [...new Set(comparison.map((row) => row.space))];
  const rmse = (space) => ({
    title: headed("RMSE", space.replace("_", "\u00a0")),
    value: (row) => (row.space === space ? row.RMSE : ""),
    format: String,
  });
  showTable(byId("comparison"), [
    number("Rank", "rank"),
    { title: "Model", value: (row) => (row.same_as ? `${row.model} (as ${row.same_as})` : row.model) },
    ...["Q1", ...SHOWN, "Q99"].map((name) => number(name)),
    number("Mean", "mean"),
    number("Far off", "far", whole),
    ...spaces.map(rmse),
    number("Size", "parameters"),
    ...(comparison.some((row) => row.best) ? [number("Best", "best")] : []),
    number("Fits", "gauges", whole),
  ], comparison);
  byId("legend").textContent = [
    legend,
    "Far off: the fits that miss Q5, Q50, Q95 or the mean by a factor of over 1.5.",
    "RMSE: the mean over the gauges of the error that the fit minimises.",
    spaces.length > 1 ? "RMSEs in different spaces measure different things, and cannot be compared." : "",
    "Size: the number of parameters. Fits: the records that have one.",
  ].join(" ");
}

// The rows that each further table has for one gauge. Rows with no group go with any.
function companionsOf(study, gauge, group) {
  return study.companions.flatMap((own) => {
    const rows = [...own.gauge.keys()].filter((k) => own.gauge[k] === gauge && (!group || ["", group].includes(own.group[k])));
    if (!rows.length) return [];
    const [first, table] = [rows[0], html("table")];
    const yesOrNo = (k) => (own.p_value[k] == null ? "" : own.significant[k] ? "yes" : "no");
    const column = (name) => (name === "significant" ? { title: name, value: yesOrNo } : { title: name, value: (k) => own[name][k], format: digits });
    showTable(table, [{ title: "Of", value: (k) => `${own.parameter[k]} ${group ? "" : own.group[k]}` }, ...own.numbers.map(column)], rows);
    const periods = own.period_before[first] && `Before: ${own.period_before[first]}. After: ${own.period_after[first]}.`;
    const status = own.status[first] === "ok" ? "" : `Status: ${own.status[first]}.`;
    const words = [`Flows: ${unitName(own.unit[first])}.`, periods, own.legend, status, ...new Set(rows.map((k) => own.note[k]))];
    return [html("h4", {}, own.title), html("div", { class: "wide" }, table), html("p", { class: "aside" }, words.join(" "))];
  });
}

function showSitesWithNoFit(study) {
  const fitted = new Set(study.gauge);
  const sites = [...new Set(study.companions.flatMap((own) => own.gauge))].filter((gauge) => !fitted.has(gauge));
  const show = () => byId("site-tables").replaceChildren(...companionsOf(study, byId("site").value, ""));
  byId("sites-section").hidden = !sites.length;
  fill(byId("site"), { change: show }, sites.map((site) => new Option(site, site)));
  show();
}
