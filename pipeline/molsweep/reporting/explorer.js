// The controls with which the reader chooses a quantity, two axes and a slice of the rest.
"use strict";

class Explorer {
  constructor(root) {
    this.root = root;
    this.pack = JSON.parse(root.querySelector("script").textContent);
    this.slice = new Map(Object.entries(this.pack.axes).map(([name, axis]) => [name, axis.opening]));
    this.tables = new Map();
    this.turn = Promise.resolve();
    this.part("save").onclick = () => saveFile(`${this.pack.name}-${this.view.table}.csv`, this.table.csv(this.rows));
    this.change(() => this.show(this.pack.views[0]));
  }

  part(name) {
    return this.root.querySelector(`.${name}`);
  }

  // Changes take turns, as unpacking and drawing do not finish at once.
  change(action) {
    this.root.ariaBusy = "true";
    const turn = this.turn = this.turn.then(action).then(() => this.draw()).catch(reportError).then(() => {
      if (turn === this.turn) this.root.ariaBusy = "false";
    });
  }

  async show(view) {
    if (!this.tables.has(view.table)) {
      this.tables.set(view.table, await Table.unpack(this.pack.tables[view.table], this.pack.axes));
    }
    if (view.table !== this.view?.table) {
      this.table = this.tables.get(view.table);
      this.x = this.table.x;
      this.by = this.table.y ?? ["estimator", "rx", "unknown"].find((name) => this.table.axes.includes(name));
    }
    this.view = view;
  }

  setAxes(x, by) {
    const isUsable = (name) => name && this.pack.axes[name].isScale;
    if (x === by && x !== this.x) by = this.x; // the two trade places
    else if (x === by) x = isUsable(this.by) ? this.by : this.table.axes.find((name) => name !== by && isUsable(name));
    Object.assign(this, { x, by });
  }

  controls() {
    const { pack, table } = this, isMap = this.view.table === "best";
    const scales = table.axes.filter((name) => pack.axes[name].isScale);
    const others = isMap ? scales : ["", ...table.axes.filter((name) => name !== this.x || scales.length > 1)];
    const sliced = table.axes.filter((name) => name !== this.x && name !== this.by);
    const views = pack.views.map((view) => view.title), named = (name) => name || "one series";
    const first = [
      this.menu("view", "Show", views, pack.views.indexOf(this.view), (i) => this.show(pack.views[i])),
      this.menu("x", "across", scales, scales.indexOf(this.x), (i) => this.setAxes(scales[i], this.by)),
      this.menu("by", isMap ? "and" : "for each", others.map(named), others.indexOf(this.by), (i) => this.setAxes(this.x, others[i])),
    ];
    const second = sliced.map((name) => {
      const { texts, unit } = pack.axes[name];
      return this.menu(`at-${name}`, unit ? `${name} (${unit})` : name, texts, this.slice.get(name), (i) => this.slice.set(name, i));
    });
    return [element("div", {}, ...first), element("div", {}, ...second)];
  }

  menu(name, label, texts, chosen, choose) {
    const select = element("select", { name, disabled: texts.length < 2 }, ...texts.map((text) => element("option", {}, text)));
    select.selectedIndex = chosen;
    select.onchange = () => { const place = select.selectedIndex; this.change(() => choose(place)); };
    return element("label", {}, `${label} `, select);
  }

  yTitle() {
    const { title, power } = this.view, { estimator, versus } = this.table.constants;
    if (versus) return `Fewest S for ${estimator} to beat ${versus}`;
    if (power && this.by === "unknown") return `${title}, in each unknown's own unit`;
    const unit = power && this.pack.units[power - 1][this.slice.get("unknown")];
    return unit ? `${title}, in ${unit}` : title;
  }

  async draw() {
    const { pack, view, table, x, by } = this, free = [x, by];
    const focused = this.root.contains(document.activeElement) && document.activeElement.name;
    this.part("controls").replaceChildren(...this.controls());
    [...this.root.querySelectorAll("select")].find((select) => select.name === focused)?.focus();
    const rows = this.rows = table.rows(this.slice, free);
    this.part("data").replaceChildren(...table.html(rows, free));
    const noted = rows.filter((row) => table.value(row, "note")).length;
    this.part("count").textContent = (noted ? `Rows with a note in this slice: ${noted} of ${rows.length}. ` : "")
      + (rows.length > MOST_ROWS_SHOWN ? `These are the first ${MOST_ROWS_SHOWN} of ${rows.length} rows; the saved file has them all.` : "");
    const chart = view.table === "best" ? winnerMap : pointChart;
    const { plot, keys } = chart({ pack, view, table, rows, x, by, yTitle: this.yTitle() });
    this.part("keys").replaceChildren(...keys);
    this.shown?.remove();
    this.shown = await Bokeh.Plotting.show(plot, this.part("chart"));
  }
}

Bokeh.set_log_level("warn");
const explorers = [...document.querySelectorAll(".explorer")].map((root) => new Explorer(root));
