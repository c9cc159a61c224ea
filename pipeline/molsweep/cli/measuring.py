"""Commands for an experiment of one's own: planning it, and estimating from its counts."""

import math
from typing import Annotated

import typer

import molsweep as ms
from molsweep.cli import options as opt
from molsweep.cli.options import Style, text_option
from molsweep.cli.output import say, show
from molsweep.support.errors import InputError

_CHANNEL_HELP = "A TOML file with a [channel] table, such as a sweep file."
Unknown = Annotated[str, text_option("--unknown", "NAME", "d2, v, mu, k or D.")]
Names = Annotated[
    list[str] | None, text_option("--estimator", "NAMES", "de, rx1, rx2 or joint; all by default.")
]
Settings = Annotated[
    list[str] | None,
    text_option("--set", "NAME=VALUE", "Override a channel value. May be repeated."),
]
Range = Annotated[
    tuple[str, str] | None,
    text_option("--bounds", "LOW HIGH", "The range in which to seek the unknown."),
]


def estimate(
    counts: Annotated[str, typer.Argument(help="A file of counts, or - for standard input.")],
    channel: Annotated[str, text_option("--channel", "FILE", _CHANNEL_HELP)],
    unknown: Unknown,
    estimator: Names = None,
    settings: Settings = None,
    bounds: Range = None,
    skip: Annotated[
        int, typer.Option(metavar="N", help="Drop each realization's first N windows.")
    ] = 0,
    rx1: Annotated[
        str | None, text_option("--rx1", "COLUMN", "RX1's column: a name, or a number from 1.")
    ] = None,
    rx2: Annotated[str | None, text_option("--rx2", "COLUMN", "RX2's column.")] = None,
    cumulative: Annotated[
        bool | None, typer.Option(help="Whether the counts are running totals.", show_default=False)
    ] = None,
    realization: Annotated[
        str | None, text_option("--realization", "LABEL", "Use one; all are pooled by default.")
    ] = None,
    sheet: Annotated[
        str | None, text_option("--sheet", "NAME", "The worksheet of an xlsx file.")
    ] = None,
    decimal: Annotated[
        str | None, text_option("--decimal", "MARK", "The decimal mark: . or ,")
    ] = None,
    style: opt.Format = Style.TABLE,
) -> None:
    """Estimate an unknown from measured counts, with 95% intervals."""
    from molsweep.channel.parameters import unknown_name
    from molsweep.measured.channel_file import read_channel

    known, ends = read_channel(channel, unknown, bounds, opt.assignments("--set", settings))
    data = ms.read_counts(
        counts,
        rx1=rx1,
        rx2=rx2,
        cumulative=cumulative,
        realization=realization,
        sheet=sheet,
        decimal=decimal,
    )
    if unknown_name(unknown) == "d2":
        say(f"The separation d1 + d2 = {known.separation:g} µm is taken as known.")
    if data.was_cumulative:
        say("The counts are cumulative, so their differences are used.")
    if len(data.realizations) > 1:
        say(f"{len(data.realizations)} realizations are pooled; --realization picks one.")
    result = ms.estimate(data, known, unknown, estimator=_names(estimator), bounds=ends, skip=skip)
    rows = []
    for name in result.estimator.values.tolist():
        fit = result.sel(estimator=name)
        roots = [root for root in fit.roots.values.tolist() if not math.isnan(root)]
        row = {
            key: fit[key].item()
            for key in ("estimator", "estimate", "low", "high", "status", "S", "xi")
        }
        row["unit"] = fit.estimate.attrs["units"]
        rows.append(row | {"roots": roots if roots[1:] or style != Style.TABLE else []})
    show(rows, style, digits=6)


def design(
    unknown: Unknown,
    rel_error: Annotated[
        float, text_option("--rel-error", "SHARE", "The wanted root-MSE over the true value.")
    ],
    file: Annotated[str | None, typer.Argument(metavar="[CHANNEL]", help=_CHANNEL_HELP)] = None,
    channel: Annotated[
        str | None, text_option("--channel", "FILE", "The same, as an option.")
    ] = None,
    xi: Annotated[str, typer.Option(metavar="VALUES", help="Noise means, with commas.")] = "0",
    estimator: Names = None,
    settings: Settings = None,
    bounds: Range = None,
    style: opt.Format = Style.TABLE,
) -> None:
    """Find the fewest observations that reach a relative error."""
    import pandas as pd

    from molsweep.measured.channel_file import read_channel
    from molsweep.simulation.engines import noise_level

    if bool(file) == bool(channel):
        raise InputError("Give one channel file, as in `molsweep design sweep.toml ...`.")
    known, ends = read_channel(
        file or channel or "", unknown, bounds, opt.assignments("--set", settings), needs_truth=True
    )
    rows = []
    for level in map(noise_level, xi.split(",")):
        for name in _names(estimator):
            found = ms.design(
                known, unknown, rel_error=rel_error, estimator=name, xi=level, bounds=ends
            )
            rows.append(
                {"estimator": name, "xi": level, "reachable": found.reachable} | vars(found)
            )
    show(pd.DataFrame(rows).astype({"S": "Int64"}), style)


def _names(items: list[str] | None) -> list[str]:
    from molsweep.estimators.registry import ESTIMATORS, estimator_name

    return [estimator_name(name) for item in items or ESTIMATORS for name in item.split(",")]
