"""A table with a row for each molecule."""

import numpy as np

from molsweep.reading.tables.names import TIMES, role_of
from molsweep.reading.tables.table import Table
from molsweep.reading.tables.timing import labelled_rows, read_clock
from molsweep.support.arrays import Floats
from molsweep.support.errors import InputError, brief, choose


def arrival_times(parts: list[Table]) -> list[list[Floats]]:
    """Each receiver's for each realization, from each receiver's rows."""
    _check_time_column(parts[0])
    receivers, chosen = list(map(_by_realization, parts)), parts[0].options.realization
    labels = list(dict.fromkeys(label for each in receivers for label in each))
    labels = labels if chosen is None else [choose("realization", chosen, labels)]
    return [[each.get(label, np.empty(0)) for each in receivers] for label in labels]


def _check_time_column(table: Table) -> None:
    """What rises evenly here numbers the molecules, and a start is when one was emitted."""
    timed = [table.columns[role] for role in TIMES if role in table.columns]
    is_named = {role_of(table.title(n)) for n in timed} & {"arrival", "time", "end"}
    if not (is_named or (timed and table.options.time is not None)):
        raise InputError(
            f"{table.name} seems to have a row for each molecule, but no title among "
            f"{brief(table.titles)} names its arrival time. Give that column with --time. If it "
            "has a row for each window instead, head the counts `count`."
        )


def _by_realization(table: Table) -> dict[str, Floats]:
    stamps = read_clock(table).stamps
    for row in np.flatnonzero(np.isnan(stamps))[:1]:
        raise InputError(
            f"{table.name}, {table.rows[row].place}: the molecule's arrival time is missing. Fill "
            "it in, or delete the row."
        )
    groups = labelled_rows(table)
    for rows in groups.values():
        steps = np.diff(stamps[rows])
        restarts = np.flatnonzero(steps < -10 * np.ptp(stamps[rows]) / rows.size)
        if restarts.size and (steps < 0).mean() < 0.1:
            raise InputError(
                f"{table.name}, {table.rows[rows[restarts[0] + 1]].place}: time starts again, as "
                "where runs are joined. Add a column `realization`, or sort one run by time."
            )
    return {label: stamps[rows] for label, rows in groups.items()}
