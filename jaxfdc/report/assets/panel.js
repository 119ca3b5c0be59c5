// The chosen gauge: its curves, and its numbers for each model.

const [NO_VALUE, NO_FLOW] = [-32768, -32767];

const validDays = (study, g) => study.positive[g] + study.zero[g] + study.negative[g];
const groupName = (study, g) => study.groups[study.group[g]][1];
const fullName = (study, g) => [study.gauge[g], study.name[g], groupName(study, g)].filter(Boolean).join(", ");
const sample = (style) => svg("svg", { width: 34, height: 8 }, svg("line", { x1: 2, y1: 4, x2: 28, y2: 4, ...style }));

// Gives what shows a record, with the models whose numbers are in the set `drawn`.
function makePanel(study, steps, drawn) {
  let chosen = null;

  function line(curve, g, style) {
    const start = (curve * study.gauge.length + g) * study.levels.length;
    let sum = 0;
    const logs = study.levels.map((_, i) => {
      sum = ((sum + steps[start + i]) << 16) >> 16;
      return sum === NO_VALUE ? NaN : sum === NO_FLOW ? -Infinity : sum / study.stepsPerDecade;
    });
    return { logs, style, wetShare: study.positive[g] / validDays(study, g), isRecord: curve === 0 };
  }

  function showCurves() {
    const g = chosen;
    const groups = byId("together").checked ? [...study.gauge.keys()].filter((k) => study.gauge[k] === study.gauge[g]) : [];
    groups.sort((a, b) => study.group[a] - study.group[b]);
    const groupStyle = (k) => ({ ...lineStyle(study.group[k]), "stroke-width": k === g ? 4 : 1.8 });
    const lines = groups.length
      ? groups.map((k) => line(0, k, groupStyle(k)))
      : [line(0, g, { stroke: "#333", "stroke-width": 5, opacity: 0.35 }), ...[...drawn].map((m) => line(m + 1, g, lineStyle(m)))];
    drawCurves(study.levels, lines, unitName(study.unit[g]), byId("axis").value === "normal");
    byId("group-legend").replaceChildren(...groups.map((k) => html("span", {}, sample(groupStyle(k)), groupName(study, k))));
    const meaning = groups.length ? "The lines are the record's own curves." : "The grey line is the record.";
    byId("gauge-note").textContent = `${meaning} ${study.note[g]}`;
    const details = [...drawn].map((m) => study.models[m]).flatMap(({ name, status, space, parameters, params, rmse, note }) => {
      const values = parameters.map((parameter, k) => `${parameter}\u00a0${params[k][g]}`).join(", ");
      const texts = [rmse[g] == null ? "" : `${values}. RMSE ${digits(rmse[g])} in ${space} space.`, note[g]];
      return [html("dt", {}, `${name} (${status[g]})`), ...texts.filter(Boolean).map((text) => html("dd", {}, text))];
    });
    byId("details").replaceChildren(...details);
  }

  function switchFor(m) {
    const change = () => (drawn.delete(m) || drawn.add(m), showCurves());
    const box = html("input", { type: "checkbox", change, ...(drawn.has(m) && { checked: "" }) });
    return html("label", {}, box, sample(lineStyle(m)), study.models[m].name);
  }

  byId("axis").addEventListener("change", showCurves);
  byId("together").addEventListener("change", showCurves);
  return (g) => {
    chosen = g;
    byId("panel").hidden = g == null;
    if (g == null) return;
    byId("gauge-name").textContent = fullName(study, g);
    // The first row is the record's own.
    const error = (q, title) => ({ title, value: (m) => study.models[m]?.error[q][g], format: markedError });
    const flow = (q) => ({ title: headed(q, unitName(study.unit[g])), value: (m) => (study.models[m]?.flow ?? study.observed)[q][g], format: digits });
    showTable(byId("fits"), [
      { title: "Curve", value: (m) => (m < 0 ? "Record" : switchFor(m)) },
      ...SHOWN.flatMap((q) => [flow(q), error(q, "Error")]),
      error("mean", "Mean error"),
    ], [-1, ...study.models.keys()]);
    byId("companions").replaceChildren(...companionsOf(study, study.gauge[g], study.groups[study.group[g]][0]));
    showCurves();
  };
}
