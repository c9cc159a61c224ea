"""`design` for a channel file: a row for each noise mean and estimator."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from molsweep.channel.parameters import parameter_name
from molsweep.channel.value import Channel
from molsweep.estimators.registry import ESTIMATORS, ML, estimator_label
from molsweep.measured.channel_file import Setup
from molsweep.simulation.engines import noise_level
from molsweep.theory.design import default_estimator, design


def design_rows(
    setup: Setup,
    estimators: list[str] | None,
    levels: Iterable[str],
    *,
    vary: str | None,
    within: Any,
    **options: Any,
) -> list[dict[str, Any]]:
    channel, unknowns = Channel.of(setup.channel), setup.unknowns
    defaults = [ML] if default_estimator(setup.channel, unknowns) == ML else list(ESTIMATORS)
    names = [estimator_label(name) for name in estimators or defaults]
    if vary is not None:
        vary = parameter_name("vary", vary, dict.fromkeys([*channel.values, *channel.unknowns]))
        options |= {"vary": vary, "within": setup.bounds.get(vary) if within is None else within}
    ratio = 1 if setup.noise_ratio is None else setup.noise_ratio
    options |= {
        "bounds": {x: setup.bounds[x] for x in unknowns if x in setup.bounds},
        "noise_ratio": ratio,
    }
    rows = []
    for xi in map(noise_level, levels):
        for name in names:
            found = design(channel, unknowns, estimator=name, xi=xi, **options)
            row = {"estimator": name, "xi": xi, "reachable": found.reachable} | asdict(found)
            value = row.pop("value")
            rows.append(row if vary is None else row | {"vary": vary, "value": value})
    return rows
