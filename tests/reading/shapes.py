"""Writes one table of counts in a random combination of the shapes that people use."""

import gzip
import io
from dataclasses import dataclass, field

import numpy as np
import openpyxl

TIME_TITLES = {"time": 1, "Zeit": 1, "t [msec]": 1e3, "Uhr": 1, "time_ms": 1e3, "T (min)": 1 / 60}
RECEIVER_TITLES = [("rx1", "rx2"), ("Receiver 1", "Receiver 2"), ("R1", "R2"), ("Left", "Right")]


@dataclass
class Written:
    runs: list
    delta: float
    files: list = field(default_factory=list)
    options: dict = field(default_factory=dict)
    """What its author would answer, if asked."""
    has_time: bool = True


def random_table(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    layout = pick("wide", "wide", "wide", "long", "pivot", "pair", "arrivals")
    means = pick((30, 125), (900, 1500), (0.7, 2)) if layout != "arrivals" else (8, 20)
    runs = [random.poisson(means, (pick(4, 9, 30), 2)) for _ in range(pick(1, 1, 2))]
    table = Written(runs, pick(0.5, 1.0, 0.125, 2.0))
    names = pick(*RECEIVER_TITLES)
    time, first = pick(*TIME_TITLES), pick(0, 10, 1000)
    is_cumulative = layout != "arrivals" and pick(False, False, True)
    rows = [
        [number, (first + (n + 1 - is_cumulative) * table.delta) * TIME_TITLES[time], *counts]
        for number, run in enumerate(runs)
        for n, counts in enumerate(np.cumsum([[0, 0], *run], 0) if is_cumulative else run)
    ]
    header = ["run", time, *names]
    if names[0] == "Left":
        table.options |= {"rx1": "Left", "rx2": "Right"}
    if layout != "arrivals":
        table.options["cumulative"] = is_cumulative

    if layout in ("long", "arrivals"):
        labels = names if names[0] == "Left" else pick(names, (1, 2))
        rows = [[*row[:2], labels[rx], row[2 + rx]] for row in rows for rx in (0, 1)]
        header = ["run", time, "receiver", pick("count", "value", "Anzahl")]
    if layout == "arrivals":
        width = table.delta * TIME_TITLES[time]
        rows = [
            [run, end - width * random.uniform(0.01, 0.99), label]
            for run, end, label, count in rows
            for _ in range(count)
        ]
        rows.sort(key=lambda row: row[:2])
        header.pop()
        table.options |= {"start": first, "time": time}
    tables = [[header, *rows]]
    if layout == "pair":
        tables = [[[*row[:2], row[rx]] for row in tables[0]] for rx in (2, 3)]
    if pick(True, False):
        tables = [[row[1:] for row in each] for each in tables]
    if layout == "pivot":
        index, labels = tables[0][0][:-2], names if names[0] == "Left" else (1, 2)
        blank = [""] * (len(index) - 1)
        tables[0][:1] = [["", *blank, "count", "count"], ["receiver", *blank, *labels]]
        tables[0].insert(2, [*index, "", ""])
    elif layout == "wide":
        tables = [_decorated(tables[0], table, names, pick, random, TIME_TITLES[time])]
    style = pick(",", ",", ";", "\t", "xlsx", *[" "] * 2 * (layout != "pivot"))
    dress = pick("", "", "title", "rule", "hash", "row names", "index") * (layout != "pivot")
    encoding, pack = pick("utf-8", "utf-8-sig", "utf-16"), pick(bytes, bytes, gzip.compress)
    number = pick("{:.12g}", "{:.12g}", "{:.18e}")
    if isinstance(table.options.get("rx1"), int):
        dress = pick("", "title")
    table.files = [pack(_saved(_dressed(x, dress), style, number, encoding)) for x in tables]
    return table


def _decorated(rows, table, names, pick, random, time_unit):
    if pick(True, False):
        rows = [[*rows[0], "Free"], *([*row, random.poisson(900)] for row in rows[1:])]
    if pick(True, False, False):
        order = random.permutation(len(rows[0]))
        rows = [[row[n] for n in order] for row in rows]
    if time_unit == 1 and "run" not in rows[0] and pick(True, False, False):
        table.options |= {f"rx{n + 1}": rows[0].index(name) + 1 for n, name in enumerate(names)}
        return rows[pick(0, 1) :]
    return rows


def _dressed(rows, dress):
    header, *data = rows
    match dress:
        case "title":
            return [["Counts of 3 May"], [], *rows]
        case "rule":
            return [header, ["-"] * len(header), *data]
        case "hash":
            return [[f"#{header[0]}", *header[1:]], *data]
        case "row names":
            return [header, *([str(n), *row] for n, row in enumerate(data, 1))]
        case "index":
            return [["", *header], *([str(n), *row] for n, row in enumerate(data))]
    return rows


def _saved(rows, style, number, encoding):
    if style == "xlsx":
        book, data = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(data)
        return data.getvalue()

    def text(cell):
        if isinstance(cell, str):
            return f'"{cell}"' if style == " " and (" " in cell or not cell) else cell
        return number.format(cell).replace(".", "," if style == ";" else ".")

    return "".join(style.join(map(text, row)) + "\n" for row in rows).encode(encoding)
