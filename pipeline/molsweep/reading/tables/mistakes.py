"""Columns that cannot be the receivers', and the advice that leads to the right ones."""

import shlex
from itertools import groupby

import numpy as np

from molsweep.reading.options import Options
from molsweep.reading.tables.clocks import is_clock
from molsweep.reading.tables.names import RECEIVERS, TIMES, Role, is_index, is_rate, key, role_of
from molsweep.reading.tables.numbers import is_number
from molsweep.reading.tables.rising import even_step
from molsweep.reading.tables.table import Table
from molsweep.support.arrays import Floats, Ints
from molsweep.support.errors import InputError, brief, warn

_PLACES = (*TIMES, "realization", "window")
_NOT_COUNTS = (*_PLACES, "receiver")
_LISTED = 12
SIDEWAYS = (
    "If each receiver has a row, transpose the table. If each has a column, name it rx1 or rx2."
)


def count_columns(table: Table) -> list[int]:
    """Those that could hold counts."""
    columns = [n for n in range(table.width) if role_of(table.title(n)) not in _NOT_COUNTS]
    samples = {n: table.sample(n) for n in columns}
    numeric = [n for n, x in samples.items() if np.isfinite(x).mean() > 0.5]
    numeric = [
        n for n in numeric if not (_is_setting(samples[n]) or _is_labels(table, n))
    ] or numeric
    uneven = [n for n in numeric if even_step(samples[n], 1e-6) is None] or numeric[1:] or numeric
    return [n for n in uneven if not (samples[n] % 1 > 0).any()] or uneven


def value_columns(table: Table) -> list[int]:
    """All that hold numbers, and are not plainly times or the rows' numbers."""
    columns = [n for n in range(table.width) if role_of(table.title(n)) not in _PLACES]
    samples = {n: x for n in columns if np.isfinite(x := table.sample(n)).mean() > 0.5}
    clocks = [
        n
        for n, values in samples.items()
        if is_clock(table.rows[0].cell(n))
        or (even_step(values, 1e-6) and (n == 0 or is_index(table.title(n))))
    ]
    return [n for n in samples if n not in clocks] or list(samples)


def no_receivers(tables: list[Table], name: str, options: Options, rx: Role | None) -> InputError:
    """`tables` are the ways of seeing the file, and `rx` the one receiver that it is for."""
    table = max(tables, key=lambda x: (bool(x.rows), len(x.rows[0].cells if x.rows else x.titles)))
    if not table.rows:
        cause = (
            f"no row of numbers follows {brief(table.titles)}" if table.titles else "it is empty"
        )
        return InputError(f"There are no counts in {name}: {cause}. Check the file.")
    given = [f"{options.flag(x)} {y}" for x, y in options.choices.items() if rx in (None, x)]
    question = f"columns of {name} are the receivers'"
    if rx or _wants_one(table):
        question = f"column of {name} is {rx.upper() if rx else 'the receiver'}"
    return InputError(
        f"Cannot tell which {question}{' from ' * bool(given)}{' '.join(given)}. "
        f"{_listed(table)} {_remedy(table, rx)}"
    )


def check_counts_column(table: Table, column: int, rx: Role) -> None:
    """Refuse a column of rates, times, row numbers or labels."""
    title = table.title(column)
    seems_counted = role_of(title) is not None or not (table.sample(column) % 1 > 0).any()
    if is_rate(title) and seems_counted and not table.options.readings:
        raise InputError(
            f"The column {brief(title)} of {table.name} seems to hold rates or scaled values. Give "
            "the molecules counted in each window, under a plain name such as rx1. If the model "
            "gives these very values, give --readings."
        )
    if role_of(title) not in (*RECEIVERS, "count") and (what := _likeness(table, column)):
        only = None if len(table.receivers) > 1 else rx
        raise InputError(
            f"{rx.upper()} is taken from {table.described(column)} of {table.name}, which looks "
            f"like {what}, not counts. {_listed(table)} {_remedy(table, only)}"
        )


def lies_sideways(table: Table) -> bool:
    """Whether its few long rows are likelier to be the receivers than the windows."""
    return len(table.rows) < 5 and sum(map(is_number, table.rows[-1].cells)) > len(table.rows) + 3


def check_first_row(table: Table) -> None:
    first = [cell for cell in table.rows[0].cells if is_number(cell)]
    numberings = ([str(n + start) for n in range(len(first))] for start in (0, 1))
    corner = [is_number(row.cells[0]) for row in table.rows[:2]]
    if not table.titles and first[1:] and (first in numberings or corner == [False, True]):
        raise InputError(
            f"{table.name}, {table.rows[0].place} could be the columns' numbers or counts. Give "
            "the file a header that names rx1 and rx2."
        )


def check_one_receiver(table: Table) -> None:
    """Refuse to take several receivers' rows for one's, where a column may tell them apart."""
    if len(table.receivers) > 1 or table.options.choices:
        return
    times = [table.cells(table.columns[role]) for role in TIMES if role in table.columns]
    has_repeats = any(len(set(cells)) < len(cells) for cells in times)
    for column in sorted(set(range(table.width)) - set(table.columns.values())):
        has_few = 1 < len(set(table.cells(column))) <= len(table.rows) / 2
        if has_few and (_is_labels(table, column) or has_repeats):
            raise InputError(
                f"The rows of {table.name} may be several receivers', told apart by "
                f"{table.described(column)}. If so it needs the header time, receiver, count. If "
                f"all are one receiver's, give --rx {_choice(table, *table.receivers.values())}."
            )


def warn_of_lookalikes(counts: Ints, receivers: list[Role], name: str) -> None:
    """For window counts over (window, rx), which are random if they are counts at all."""
    seen: dict[bytes, Role] = {}
    for rx, column in zip(receivers, counts.T.astype(float), strict=True):
        twin = seen.setdefault(column.tobytes(), rx)
        if twin != rx and column.size > 3 and column.sum() > 15 and np.ptp(column):
            warn(
                f"{twin.upper()} and {rx.upper()} have the same count in every window of {name}. "
                "One may be a copy."
            )
        if len(counts) > 4 and _is_even(column):
            warn(f"{rx.upper()}'s counts in {name} rise evenly, as time or an index does.")


def _likeness(table: Table, column: int) -> str | None:
    role, values = role_of(table.title(column)), table.sample(column)
    if role in _PLACES or (role == "receiver" and np.unique(values).size <= values.size / 2):
        return "time" if role in TIMES else "an index"
    could_be_totals = table.title(column) and not table.columns.keys().isdisjoint(TIMES)
    is_cumulative = table.sheet.is_cumulative or table.options.cumulative
    if _is_even(values) and not (could_be_totals or is_cumulative):
        return "time or an index"
    return "the receivers' labels" if _is_labels(table, column) else None


def _is_labels(table: Table, column: int) -> bool:
    """Two values, equally often, that take turns or come in long stretches."""
    cells = table.cells(column)
    if len(cells) < 12 or len(set(cells)) != 2 or 2 * cells.count(cells[0]) != len(cells):
        return False
    stretches = {len(list(rows)) for _, rows in groupby(cells)}
    return stretches == {1} or min(stretches) > 5


def _is_setting(values: Floats) -> bool:
    """One value throughout, as a temperature has and no count but 0."""
    return bool(values.size > 7 and values[0] and (values == values[0]).all())


def _is_even(values: Floats) -> bool:
    """Too even to be chance, even among small counts."""
    step = even_step(values, 1e-6)
    moves = np.diff(values) != 0
    return (
        step is not None and values.size > 4 and moves.mean() > 0.9 and np.unique(values).size > 4
    )


def _listed(table: Table) -> str:
    if table.sheet.numbered:
        return f"Its actors are {', '.join(table.sheet.numbered)}."
    if not table.titles:
        return f"It has {table.width} columns and no header."
    shown = [f"{n} {brief(title)}" for n, title in enumerate(table.titles[:_LISTED], 1)]
    return f"Its columns are {', '.join(shown)}{' and more' * (table.width > _LISTED)}."


def _wants_one(table: Table) -> bool:
    options = table.options
    return len(options.names) == 1 or (options.is_list and len(options.choices) == 1)


def _remedy(table: Table, rx: Role | None) -> str:
    options, columns = table.options, count_columns(table)
    if table.sheet.array_width > 4 or (table.sheet.array_width and _wants_one(table)):
        return (
            "Choose columns by number with --rx, or name the array's axes, as in --axes "
            "realization,window."
        )
    if lies_sideways(table):
        return SIDEWAYS
    if rx or _wants_one(table):
        return _remedy_for_one(table, options.flag(rx) if rx else "--rx")
    choices = list(table.sheet.numbered) or [_choice(table, n) for n in columns]
    if len(choices) < 2 and any(_is_labels(table, n) for n in range(table.width)):
        return "With a row for each window and receiver, it needs the header time, receiver, count."
    if len(choices) < 2 or len(options.names) > 2 or options.is_list:
        return "Give --rx once for each, in order, with its name or its number from 1."
    return (
        "Head them rx1 and rx2, or name or number them with --rx1 and --rx2, as in "
        f"--rx1 {choices[0]} --rx2 {choices[1]}"
        + (" if those are the receivers." if choices[2:] else " if RX1 comes first.")
        + " For one receiver or many, give --rx once for each."
    )


def _remedy_for_one(table: Table, flag: str) -> str:
    columns, example = value_columns(table), ""
    is_timed = any(role_of(title) in TIMES for title in table.titles)
    if columns[1:] and not is_timed and (np.diff(table.sample(columns[0])) > 0).all():
        example = f" --time {_choice(table, columns.pop(0))}"
    choices = list(table.sheet.numbered) or [_choice(table, n) for n in columns]
    example = f", as in {flag} {choices[0]}{example}" if choices else ""
    return f"Give its name, or its number from 1{example}."


def _choice(table: Table, column: int) -> str:
    title = table.title(column)
    is_unique = [key(each) for each in table.titles].count(key(title)) == 1
    is_plain = title[:1].isalpha() and shlex.quote(title) == title
    return title if is_unique and is_plain else str(column + 1)
