"use strict";
// Building the page. Strings become text nodes, and are never parsed as markup.

const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(byId("curves").namespaceURI, tag), attributes, children);

const ENDLESS = 1e300; // JSON has no infinity
function digits(value) {
  if (value == null || value === 0) return value == null ? "" : "0";
  if (value > ENDLESS) return "∞";
  return value >= 1000 && value < 1e7 ? whole(Number(value.toPrecision(3))) : value.toPrecision(3);
}
const whole = (value) => value.toLocaleString("en-US");
const percent = (value) => (value == null || Number.isNaN(value) ? "" : `${value.toFixed(1)}%`);

// An error's size is its factor, so that half the flow is as far off as twice the flow.
const logRatio = (error) => (error == null ? null : Math.max(Math.log1p(error), -1000));
const errorSize = (error) => (error == null ? null : Math.abs(logRatio(error)));
function errorText(error) {
  if (error == null || error > ENDLESS) return digits(error);
  if (error >= 9) return `${digits(error + 1)}×`;
  return `${error < 0 ? "−" : error > 0 ? "+" : ""}${Math.abs(100 * error).toFixed(Math.abs(error) < 0.0995 ? 1 : 0)}%`;
}
const markedError = (error) => (errorSize(error) > Math.log(1.5) ? html("mark", {}, errorText(error)) : errorText(error));

const headed = (title, below) => html("span", {}, title, below ? html("small", {}, below) : "");
const searchable = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

// A column has a title and a value for each row. One with a format holds numbers.
function showTable(table, columns, rows, rowAttributes = () => ({})) {
  const kind = (column) => (column.format ? { class: "number" } : {});
  const cell = (column, row) => html("td", kind(column), (column.format ?? column.cell ?? ((v) => v))(column.value(row)));
  const heading = (column) => html("th", { ...kind(column), ...column.heading }, column.title);
  table.replaceChildren(
    html("thead", {}, html("tr", {}, ...columns.map(heading))),
    html("tbody", {}, ...rows.map((row) => html("tr", rowAttributes(row), ...columns.map((c) => cell(c, row))))),
  );
}

async function unpack(id) {
  const text = atob(byId(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}
