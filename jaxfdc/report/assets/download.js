// All rows of the table of gauges, for every model and group, as CSV.

function csvText(text) {
  // An apostrophe keeps a spreadsheet from running the text.
  const safe = /^(\s*[=+\-@]|['\t\r])/.test(text) ? `'${text}` : text;
  return `"${safe.replaceAll('"', '""')}"`;
}

// Only as a formula that gives text does an id such as 007 or 1E5 stay what it is there.
const csvId = (id) => (/^[\d.][\w.:/ -]*$/.test(id) ? `"=""${id}"""` : csvText(id));
const csvNumber = (value) => (value == null ? "" : value > ENDLESS ? "inf" : String(value));

function download(study) {
  const unit = study.units.length > 1 ? "see unit" : unitName(study.units[0]);
  const columns = [
    ["gauge", (g) => csvId(study.gauge[g])],
    ["name", (g) => csvText(study.name[g])],
    ...(study.groups.length > 1 || study.groups[0][0] ? [["group", (g) => csvText(study.groups[study.group[g]][1])]] : []),
    ["model", (g, model) => csvText(model.name)],
    ["status", (g, model) => model.status[g]],
    ["unit", (g) => csvText(study.unit[g])],
    ...SHOWN.map((q) => [`${q} (${unit})`, (g, model) => csvNumber(model.flow[q][g])]),
    ...SHOWN.map((q) => [`observed ${q} (${unit})`, (g) => csvNumber(study.observed[q][g])]),
    ...[...SHOWN, "mean"].map((q) => [`error of ${q} (fraction)`, (g, model) => csvNumber(model.error[q][g])]),
    ["rmse", (g, model) => csvNumber(model.rmse[g])],
    ["space", (g, model) => model.space],
    ...["positive", "zero", "negative", "missing"].map((kind) => [`${kind} (values)`, (g) => study[kind][g]]),
    ...["lat", "lon"].map((axis) => [`${axis} (degrees)`, (g) => csvNumber(study[axis][g] > 180 ? study[axis][g] - 360 : study[axis][g])]),
    ["note", (g, model) => csvText([study.note[g], model.note[g]].filter(Boolean).join("; "))],
  ];
  const rows = study.gauge.flatMap((_, g) => study.models.map((model) => columns.map(([, cell]) => cell(g, model)).join()));
  const text = `\ufeff${[columns.map(([title]) => csvText(title)).join(), ...rows].join("\r\n")}\r\n`;
  html("a", { href: URL.createObjectURL(new Blob([text], { type: "text/csv" })), download: "gauges.csv" }).click();
}
