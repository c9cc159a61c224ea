// Draws a slice of a table with Bokeh. Simulated points are not joined, but exact ones are.
"use strict";

const Z_95 = 1.96;
const INK = "#1b1b1b";

function newPlot(xTitle, yTitle, options) {
  const plot = Bokeh.Plotting.figure({
    height: 420, sizing_mode: "stretch_width", tools: "box_zoom,reset", ...options,
  });
  plot.toolbar.logo = null;
  for (const [axis, text] of [[plot.xaxis, xTitle], [plot.yaxis, yTitle]]) {
    axis.axis_label = new Bokeh.PlainText({ text });
    axis.axis_label_text_font_style = "normal";
  }
  return plot;
}

function addHover(plot, renderers, table, rows, names) {
  const tooltips = (source, { index }) => {
    const row = rows[source.data.row[index]];
    const lines = names.map((name) => [name, table.text(row, name)]).filter(([, text]) => text && text !== "-");
    return element("div", { className: "tip" }, ...lines.map(([name, text]) => (
      element("div", {}, element("b", {}, `${name} `), text)
    )));
  };
  plot.add_tools(new Bokeh.HoverTool({ renderers, tooltips }));
}

function sourceOf(rows, chosen, columns) {
  const data = { row: chosen };
  for (const [name, value] of Object.entries(columns)) data[name] = chosen.map((i) => value(rows[i]));
  return new Bokeh.ColumnDataSource({ data });
}

function keyOf(sign, colour, text) {
  const mark = element("span", { className: "sign" }, sign);
  mark.style.color = colour;
  return element("span", { className: "key" }, mark, text);
}

const SIGNS = {
  circle: "●", square: "■", triangle: "▲", diamond: "◆", inverted_triangle: "▼",
  plus: "✚", square_pin: "✖", hex: "⬢", star: "★", triangle_pin: "△",
};
const MOST_TICKS = 12;
const field = (name) => ({ field: name });

// Names stand one unit apart, and a few numbers each get a tick.
function labelTicks(plot, { labels, ticks, isNumeric }) {
  if (isNumeric && labels.length > MOST_TICKS) return;
  const places = isNumeric ? labels : [...labels.keys()];
  plot.xaxis.ticker = new Bokeh.FixedTicker({ ticks: places });
  plot.xgrid.ticker = new Bokeh.FixedTicker({ ticks: places });
  plot.xaxis.major_label_overrides = new Map(places.map((place, i) => [place, new Bokeh.PlainText({ text: ticks[i] })]));
  plot.xaxis.major_label_policy = new Bokeh.NoOverlap();
}

// One series of points for each label of the axis `by`.
function pointChart({ pack, view, table, rows, x, by, yTitle }) {
  const drawable = (value) => (Number.isFinite(value) && (value > 0 || !view.is_log) ? value : NaN);
  const number = (name) => (row) => drawable(table.value(row, name));
  const isLog = (flag) => (flag ? "log" : "linear");
  const has = (name, among = rows) => among.some((row) => !Number.isNaN(number(name)(row)));
  const hasAny = [view.column, view.exact, view.bound, view.variance].some((name) => name && has(name));
  const axis = pack.axes[x], series = pack.axes[by || x], count = by ? series.labels.length : 1;
  const isJoined = axis.isNumeric && axis.labels.length > 1 && view.table !== "min-s";
  const plot = newPlot(axis.title, yTitle, {
    x_axis_type: isLog(axis.isLog), y_axis_type: isLog(view.is_log && hasAny),
    ...(axis.isNumeric ? {} : { x_range: [-0.5, axis.labels.length - 0.5] }),
  });
  labelTicks(plot, axis);
  const shown = (row) => (Number.isNaN(number(view.column)(row)) ? number(view.exact)(row) : number(view.column)(row));
  const ringed = (row) => (table.value(row, "note") ? shown(row) : NaN);
  const hovered = [], keys = [], boundKeys = [];
  for (let i = 0; i < count; i++) {
    const { colour, darker, shape } = series.looks[i];
    const place = (row) => (axis.isNumeric ? table.value(row, x) : row.at.get(x) + (0.7 * (i + 0.5)) / count - 0.35);
    const chosen = [...rows.keys()].filter((j) => !by || rows[j].at.get(by) === i).sort((a, b) => place(rows[a]) - place(rows[b]));
    const own = chosen.map((j) => rows[j]);
    const source = sourceOf(rows, chosen, {
      x: place, y: number(view.column), exact: number(view.exact), ringed,
      bound: (row) => number(view.bound)(row) || number(view.variance)(row),
      low: (row) => interval(view, table, row)[0], high: (row) => interval(view, table, row)[1],
    });
    const size = 7 + (axis.isNumeric ? Math.min(2, 6 / count) * (count - 1 - i) : 2); // none hides another
    const mark = (y, style) => plot.scatter(field("x"), field(y), { source, ...style });
    const line = (y, style) => isJoined && plot.line(field("x"), field(y), { source, line_width: 1.3, ...style });
    plot.segment(field("x"), field("low"), field("x"), field("high"), { source, line_color: colour, line_width: 4, line_alpha: 0.35, name: "bars" });
    line("exact", { line_color: colour });
    line("bound", { line_color: darker, line_dash: [2, 3] });
    const exact = mark("exact", { marker: "dash", size: isJoined ? 10 : 22, line_color: colour, line_width: 1.5 });
    const points = mark("y", { marker: shape, size, fill_color: colour, line_color: "white", line_width: 0.5 });
    mark("bound", { marker: "y", size: 10, line_color: darker, line_width: 1.3, name: "bounds" });
    mark("ringed", { marker: "circle", size: size + 10, fill_color: null, line_color: INK, name: "rings" });
    hovered.push(has(view.column, own) ? points : exact);
    if (by && (has(view.column, own) || has(view.exact, own))) keys.push(keyOf(SIGNS[shape], colour, series.keys[i]));
    const kinds = new Set(own.filter((row) => has(view.bound, [row])).map((row) => table.value(row, "bound_kind")));
    if (has(view.variance, own)) boundKeys.push(keyOf("⋎", darker, pack.bounds["var-ml"]));
    for (const kind of kinds) boundKeys.push(keyOf("⋎", darker, `${by ? `${series.keys[i]}: ` : ""}${pack.bounds[kind]}`));
  }
  if (view.column === "coverage") {
    plot.add_layout(new Bokeh.Span({ location: pack.level, dimension: "width", line_dash: "dotted" }));
    keys.push(keyOf("┈", INK, "stated level"));
  }
  const details = [view.column, view.exact, view.bound, view.bound && "bound_kind", view.variance, "min_S_low", "min_S_high", "min_S_lasting"];
  addHover(plot, hovered, table, rows, [by, x, ...details, "n_seeds", "note"].filter(Boolean));
  if (has(view.column)) keys.push(keyOf("▮", "#bbb", "95% interval"));
  if (view.exact && has(view.exact)) keys.push(keyOf("—", INK, isJoined ? "exact values, joined" : "exact"));
  if (rows.some((row) => !Number.isNaN(ringed(row)))) keys.push(keyOf("◯", INK, "has a note"));
  const hasZero = view.column === "nmse" && rows.some((row) => table.value(row, "truth") === 0);
  const advice = hasZero ? ["Where the true value is 0 there is no normalised MSE. Show the MSE instead."] : [];
  return { plot, keys: [...(hasAny ? [...keys, ...boundKeys] : ["This slice has no value to draw."]), ...advice] };
}

function interval(view, table, row) {
  if (view.table === "min-s") {
    const high = table.value(row, "min_S_high");
    return [table.value(row, "min_S_low"), Number.isNaN(high) ? table.largestS : high];
  }
  if (view.column === "coverage") return wilson(table.value(row, "coverage"), table.value(row, "n_seeds"));
  const value = table.value(row, view.column), margin = Z_95 * table.error(row, view.column);
  if (view.is_log && !(value > 0)) return [NaN, NaN];
  return [view.is_log ? Math.max(value - margin, value / 10) : value - margin, value + margin];
}

// Wilson's interval for a share, which keeps a width at 0 and 1.
function wilson(share, count) {
  const weight = Z_95 ** 2 / count, reach = Math.sqrt(weight * share * (1 - share) + weight ** 2 / 4);
  return [-reach, reach].map((side) => (share + weight / 2 + side) / (1 + weight));
}

// A cell for each pair of labels, in the winner's colour, darker for a wider lead.
function winnerMap({ pack, table, rows, x, by }) {
  const ascending = (name) => {
    const { labels, texts, isNumeric } = pack.axes[name];
    return [...labels.keys()].sort((a, b) => (isNumeric ? labels[a] - labels[b] : a - b)).map((i) => texts[i]);
  };
  const plot = newPlot(pack.axes[x].title, pack.axes[by].title, { x_range: ascending(x), y_range: ascending(by) });
  const estimators = pack.axes.estimator.labels, suffix = pack.isSimulated ? "" : "_exact";
  const ratio = (row) => table.value(row, `mse_ratio${suffix}`);
  const isTie = (row) => (pack.isSimulated ? table.value(row, "tie") === "True" : ratio(row) < 1 + 1e-6);
  const colourOf = (name) => pack.axes.estimator.looks[estimators.indexOf(name)]?.colour ?? "white";
  const isRoomy = rows.length <= 150 && pack.axes[x].labels.length <= 14;
  const source = sourceOf(rows, [...rows.keys()], {
    x: (row) => table.text(row, x), y: (row) => table.text(row, by),
    colour: (row) => colourOf(table.value(row, `best${suffix}`)),
    alpha: (row) => 0.2 + 0.6 * Math.min(1, Math.log10(ratio(row)) || 0),
    hatch: (row) => (isTie(row) ? "/" : " "),
    text: (row) => (isRoomy && ratio(row) && !isTie(row) ? `×${rounded(ratio(row), 3)}` : "") + (table.value(row, "note") ? " •" : ""),
  });
  const cells = plot.rect(field("x"), field("y"), 1, 1, {
    source, fill_color: field("colour"), fill_alpha: field("alpha"), line_color: "white", hatch_pattern: field("hatch"), hatch_color: "#666",
  });
  plot.text(field("x"), field("y"), field("text"), { source, text_align: "center", text_baseline: "middle", text_font_size: "12px", text_color: INK });
  plot.grid.visible = false;
  addHover(plot, [cells], table, rows, [x, by, ...table.shown.filter((name) => !table.axes.includes(name))]);
  const winners = estimators.filter((name) => rows.some((row) => table.value(row, `best${suffix}`) === name));
  const isClear = (name) => rows.some((row) => table.value(row, `best${suffix}`) === name && !isTie(row));
  const keys = winners.map((name) => keyOf("■", colourOf(name), `${pack.axes.estimator.keys[estimators.indexOf(name)]} ${isClear(name) ? "wins" : "leads in a tie"}`));
  return { plot, keys: [...keys, keyOf("▨", INK, "tie"), keyOf("×", INK, "the next MSE over the winner's"), keyOf("•", INK, "has a note")] };
}
