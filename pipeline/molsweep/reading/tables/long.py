"""A table with a row for each window and receiver, or for each molecule."""

import shlex
from collections import Counter
from dataclasses import replace

import numpy as np

from molsweep.reading.tables.mistakes import SIDEWAYS, count_columns, lies_sideways
from molsweep.reading.tables.names import RECEIVERS, TIMES, Role, key, receiver_of, role_of
from molsweep.reading.tables.table import Table
from molsweep.reading.tables.timing import read_clock
from molsweep.support.errors import InputError, brief


def rows_by_receiver(table: Table) -> dict[Role, Table]:
    """With no column of labels, all are one receiver's."""
    if "receiver" not in table.columns:
        return {"rx1": table}
    cells, options = table.cells(table.columns["receiver"]), table.options
    owners = {label: _owner(label, table) for label in dict.fromkeys(cells)}
    if "" in owners:
        raise InputError(
            f"{table.name}, {table.rows[cells.index('')].place} names no receiver. Fill it in."
        )
    is_chosen = options.is_list or len(options.choices) > 1
    found = set(owners.values())
    if not set(options.choices) <= found or (None in found and not is_chosen):
        labels = sorted(owners, key=lambda label: (key(label).startswith("down"), label))
        quoted = [shlex.quote(label) for label in labels[:3]]
        remedy = f"Say which to use, in order, as in --rx {' --rx '.join(quoted)}"
        if len(labels) == 2 and len(options.names) != 1:
            remedy = (
                f"Say which are RX1 and RX2, as in --rx1 {quoted[0]} --rx2 {quoted[1]} if a "
                "positive v flows towards the second"
            )
        raise InputError(f"The receivers in {table.name} are {brief(labels)}. {remedy}.")
    rows = list(zip(table.rows, cells, strict=True))
    return {
        rx: replace(table, rows=[row for row, label in rows if owners[label] == rx])
        for rx in RECEIVERS
        if rx in (options.choices if is_chosen else found)
    }


def long_counts_column(table: Table, parts: list[Table]) -> int | None:
    """None if the table has a row for each molecule, and not for each window."""
    titled = [n for n, title in enumerate(table.titles) if role_of(title) == "count"]
    if _lists_molecules(parts, titled):
        return None
    found = titled or [n for n in count_columns(table) if n not in table.columns.values()]
    if len(found) != 1 and lies_sideways(table):
        raise InputError(f"Cannot tell where {table.name} has its counts. {SIDEWAYS}")
    if len(found) != 1:
        problem = "several columns could hold" if found else "no column holds"
        raise InputError(
            f"{table.name} has a row for each window and receiver, but {problem} the counts among "
            f"{brief(table.titles)}. Give it one column headed `count`."
        )
    return found[0]


def _lists_molecules(parts: list[Table], titled: list[int]) -> bool:
    """`titled` are the columns that are headed as counts, though one may number the molecules."""
    has_arrivals = "arrival" in parts[0].columns
    if not titled:
        if has_arrivals:  # unless the title is left over from binning them
            first, *others = (sorted(part.cells(part.columns["arrival"])) for part in parts)
            return not others or first != others[0]
        return not _share_windows(parts) or _has_only_fractions(parts[0])
    columns = [part.cells(titled[0]) for part in parts]
    are_ones = all(set(cells) == {"1"} for cells in columns)
    are_names = has_arrivals and all(len(set(cells)) == len(cells) for cells in columns)
    return (are_ones or are_names) and not _share_windows(parts)


def _has_only_fractions(table: Table) -> bool:
    """With no time column, those are likelier to be times than counts."""
    columns = [n for n in count_columns(table) if n not in table.columns.values()]
    is_untimed = table.columns.keys().isdisjoint((*TIMES, "window"))
    return is_untimed and bool(columns) and all((table.sample(n) % 1 > 0).any() for n in columns)


def _owner(label: str, table: Table) -> Role | None:
    options = table.options
    for rx, choice in options.choices.items():
        if key(str(choice)) == key(label.removesuffix(".0")):
            return rx
    named = options.named(label) or receiver_of(label)
    return None if named in options.choices else named


def _share_windows(parts: list[Table]) -> bool:
    """Whether the receivers have the same times, equally often. Arrivals come at random."""
    stamps = [read_clock(part).stamps for part in parts]
    if np.isnan(stamps[0]).all():
        return True
    if len(parts) == 1:
        return "arrival" not in parts[0].columns
    first, second = (Counter(each.tolist()) for each in stamps[:2])
    shared = [first[stamp] == second[stamp] for stamp in first.keys() & second.keys()]
    return sum(shared) >= 0.6 * min(len(first), len(second))
