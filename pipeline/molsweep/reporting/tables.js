// Unpacks the tables that explorer.py packed, and shows or saves a slice of one.
// Users' words reach the page as text nodes only.
"use strict";

const MOST_ROWS_SHOWN = 500;

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

class Table {
  static async unpack(packed, axes) {
    const text = atob(packed.deflated);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Table(packed, axes, new Float64Array(await new Response(stream).arrayBuffer()));
  }

  constructor(packed, axes, numbers) {
    Object.assign(this, packed);
    this.axisOf = axes;
    const length = numbers.length / packed.columns.length;
    this.data = new Map(packed.columns.map(({ name, texts }, i) => [
      name, { texts, values: numbers.subarray(i * length, (i + 1) * length) },
    ]));
  }

  // The rows in which the axes named in `free` take all their labels, and the rest those of `slice`.
  rows(slice, free) {
    let rows = [{ index: 0, at: new Map() }];
    for (const name of this.axes) {
      const labels = this.axisOf[name].labels;
      const places = free.includes(name) ? [...labels.keys()] : [slice.get(name)];
      rows = rows.flatMap(({ index, at }) => places.map((place) => (
        { index: index * labels.length + place, at: new Map([...at, [name, place]]) }
      )));
    }
    return rows;
  }

  value(row, name) {
    if (row.at.has(name)) return this.axisOf[name].labels[row.at.get(name)];
    if (!this.data.has(name)) return Object.hasOwn(this.constants, name) ? this.constants[name] : NaN;
    const { texts, values } = this.data.get(name);
    return texts ? texts[values[row.index]] : values[row.index];
  }

  error(row, name) {
    return row.at.has(name) ? NaN : this.value(row, `${name.replace(/_mean$/, "")}_se`);
  }

  // As `molsweep query` prints it: rounded, and with its standard error.
  text(row, name) {
    if (row.at.has(name)) return this.axisOf[name].texts[row.at.get(name)];
    const value = this.value(row, name), error = this.error(row, name);
    if (typeof value === "string") return value;
    if (/^(n_|min_S)/.test(name) && !Number.isNaN(value)) return String(value);
    return rounded(value, 4) + (Number.isFinite(error) ? ` ± ${rounded(error, 2)}` : "");
  }

  html(rows, free) {
    const names = this.shown.filter((name) => free.includes(name) || !this.axes.includes(name));
    const line = (tag, cell) => element("tr", {}, ...names.map((name) => (
      element(tag, { className: name === "note" ? "words" : "" }, cell(name))
    )));
    const body = rows.slice(0, MOST_ROWS_SHOWN).map((row) => line("td", (name) => this.text(row, name)));
    return [element("thead", {}, line("th", (name) => name)), element("tbody", {}, ...body)];
  }

  csv(rows) {
    const names = this.order.map((name) => (this.data.has(`saved ${name}`) ? `saved ${name}` : name));
    const lines = rows.map((row) => names.map((name) => csvCell(this.value(row, name))));
    return [this.order, ...lines].map((cells) => `${cells.join(",")}\n`).join("");
  }
}

function rounded(number, digits) {
  if (!Number.isFinite(number)) return Number.isNaN(number) ? "-" : number > 0 ? "inf" : "-inf";
  const short = Number(number.toPrecision(digits)), size = Math.abs(short);
  const isPlain = size === 0 || (size >= 1e-4 && size < 10 ** digits);
  return isPlain ? String(short) : short.toExponential().replace(/e([+-])(\d)$/, "e$10$2");
}

function csvCell(value) {
  if (typeof value !== "string") return Number.isNaN(value) ? "" : String(value).replace("Infinity", "inf");
  const inert = /^[=+\-@\t\r]/.test(value) ? `'${value}` : value; // not a spreadsheet's formula
  return /[",\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

function saveFile(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
