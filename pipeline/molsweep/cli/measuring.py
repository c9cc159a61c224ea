"""Commands for an experiment of one's own: planning it, and estimating from its counts."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from molsweep.cli import options as opt
from molsweep.cli.options import Style, text_option
from molsweep.cli.output import say, show
from molsweep.support.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_CHANNEL_HELP = "A TOML file with a [channel] table, such as a sweep file."
Unknown = Annotated[
    str, text_option("--unknown", "NAMES", "A parameter of the channel, or several with commas.")
]
Names = Annotated[
    list[str] | None,
    text_option(
        "--estimator", "NAMES", "Such as de, rx1, joint, ml or ls. The default suits the channel."
    ),
]
Settings = Annotated[
    list[str] | None,
    text_option("--set", "NAME=VALUE", "Override a channel value. May be repeated."),
]
Range = Annotated[
    tuple[str, str] | None,
    text_option("--bounds", "LOW HIGH", "The range in which to seek the unknown."),
]
Ranges = Annotated[
    list[str] | None,
    text_option("--range", "NAME=LOW:HIGH", "The range of that parameter. May be repeated."),
]
Pair = Annotated[str | None, text_option("--pair", "A,B", "The receivers that de and joint use.")]
Warmup = Annotated[
    str | None,
    text_option("--warmup", "SECONDS", "From the start of emission to the first window."),
]


def estimate(
    counts: Annotated[
        list[str],
        typer.Argument(help="A file of readings, - for standard input, or a file a receiver."),
    ],
    channel: Annotated[str, text_option("--channel", "FILE", _CHANNEL_HELP)],
    unknown: Unknown,
    estimator: Names = None,
    settings: Settings = None,
    bounds: Range = None,
    ranges: Ranges = None,
    warmup: Warmup = None,
    stamps: Annotated[
        str | None,
        text_option("--stamps", "start|end", "What a time stamp marks. A sample's is its end."),
    ] = None,
    xi: Annotated[
        str | None, text_option("--xi", "MEAN", "The noise mean or the offset, if it is known.")
    ] = None,
    pair: Pair = None,
    errors: Annotated[
        str | None,
        text_option("--errors", "SOURCE", "Intervals from: model, residuals or realizations."),
    ] = None,
    merge: Annotated[
        int, typer.Option(metavar="N", help="Sum every N neighbouring windows into one.")
    ] = 1,
    skip: Annotated[
        int, typer.Option(metavar="N", help="Drop each realization's first N windows.")
    ] = 0,
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="Of the intervals.")] = 0.95,
    plot: Annotated[
        Path | None,
        text_option("--plot", "FILE", "Draw the readings, fit, residuals and likelihood."),
    ] = None,
    rx: Annotated[
        list[str] | None,
        text_option("--rx", "COLUMN", "A receiver's column. Give it once for each, in order."),
    ] = None,
    rx1: Annotated[
        str | None, text_option("--rx1", "COLUMN", "RX1's column: a name, or a number from 1.")
    ] = None,
    rx2: Annotated[str | None, text_option("--rx2", "COLUMN", "RX2's column.")] = None,
    time: Annotated[
        str | None, text_option("--time", "COLUMN", "The time column, or none.")
    ] = None,
    time_unit: Annotated[
        str | None, text_option("--time-unit", "UNIT", "Its unit, such as ms.")
    ] = None,
    start: Annotated[
        str | None, text_option("--start", "SECONDS", "Where windows begin among arrival times.")
    ] = None,
    cumulative: Annotated[
        bool | None, typer.Option(help="Whether the counts are running totals.", show_default=False)
    ] = None,
    readings: Annotated[
        bool, typer.Option("--readings", help="The values are no counts, though they look it.")
    ] = False,
    axes: Annotated[
        str | None,
        text_option("--axes", "NAMES", "An array's axes, such as realization,window,rx."),
    ] = None,
    realization: Annotated[
        str | None, text_option("--realization", "LABEL", "Use one; all are pooled by default.")
    ] = None,
    sheet: Annotated[
        str | None, text_option("--sheet", "NAME", "The worksheet, or a .mat or .npz's matrix.")
    ] = None,
    decimal: Annotated[
        str | None, text_option("--decimal", "MARK", "The decimal mark: . or ,")
    ] = None,
    style: opt.Format = Style.TABLE,
) -> None:
    """Estimate one unknown or several from measured counts or readings, with intervals."""
    from molsweep.measured.channel_file import read_setup
    from molsweep.measured.estimate import examine
    from molsweep.measured.findings import as_dataset, level_names
    from molsweep.reading.options import checked_options

    ends = _bounds(unknown, bounds, _ranges(ranges))
    setup = read_setup(channel, unknown, ends, opt.assignments("--set", settings))
    reading = checked_options(
        rx=rx,
        rx1=rx1,
        rx2=rx2,
        time=time,
        time_unit=time_unit,
        start=start,
        cumulative=cumulative,
        readings=readings,
        realization=realization,
        sheet=sheet,
        axes=axes,
        decimal=decimal,
    )
    findings = examine(
        counts,
        setup,
        _names(estimator),
        skip=skip,
        confidence=confidence,
        warmup=warmup,
        xi=xi,
        pair=pair,
        stamps=stamps,
        merge=merge,
        errors=errors,
        reading=reading,
    )
    for note in findings.notes:
        say(note)
    result, levels = as_dataset(findings).squeeze("seed"), level_names(findings)
    rows = [
        _row(result.sel(estimator=label, unknown=name), findings.unit(name), levels, style)
        for label in findings.fits
        for name in setup.unknowns
    ]
    _show_estimates(rows, levels, style)
    if plot:
        from molsweep.figures.facets import save
        from molsweep.figures.fit import fit_figure

        save(fit_figure(findings), plot)
        say(f"Wrote {plot}")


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
    xi_known: Annotated[
        bool, typer.Option("--xi-known", help="The estimators are told the noise mean.")
    ] = False,
    pair: Pair = None,
    estimator: Names = None,
    settings: Settings = None,
    bounds: Range = None,
    warmup: Warmup = None,
    noise_ratio: Annotated[
        str | None,
        text_option("--noise-ratio", "RATIO", "RX2's noise over RX1's, unknown to the estimator."),
    ] = None,
    mismatch: Annotated[
        list[str] | None,
        text_option("--mismatch", "NAME=FACTOR", "A misjudged parameter. May be repeated."),
    ] = None,
    vary: Annotated[
        str | None, text_option("--vary", "NAME", "Seek the value that needs the fewest windows.")
    ] = None,
    ranges: Ranges = None,
    style: opt.Format = Style.TABLE,
) -> None:
    """Find the fewest windows that reach a relative error."""
    import pandas as pd

    from molsweep.measured.channel_file import read_setup
    from molsweep.measured.planning import design_rows

    if bool(file) == bool(channel):
        raise InputError("Give one channel file, as in `molsweep design sweep.toml ...`.")
    named = _ranges(ranges)
    within = named.pop(vary, None) if vary else None
    setup = read_setup(
        file or channel or "",
        unknown,
        _bounds(unknown, bounds, named),
        opt.assignments("--set", settings),
        noise_ratio=noise_ratio,
        needs_truth=True,
    )
    if noise_ratio is None and setup.noise_ratio not in (None, 1):
        say(f"noise_ratio = {setup.noise_ratio:g} is taken as true, and as not corrected for.")
    rows = design_rows(
        setup,
        _names(estimator),
        xi.split(","),
        rel_error=rel_error,
        xi_known=xi_known,
        pair=pair,
        warmup=setup.warmup if warmup is None else warmup,
        mismatch=opt.assignments("--mismatch", mismatch),
        vary=vary,
        within=within,
    )
    show(pd.DataFrame(rows).astype({"S": "Int64"}), style)


def _names(items: list[str] | None) -> list[str] | None:
    return [name.strip() for item in items for name in item.split(",")] if items else None


def _ranges(items: list[str] | None) -> dict[str, Any]:
    return {k: re.split("[:,]", text) for k, text in opt.assignments("--range", items).items()}


def _bounds(unknown: str, bounds: tuple[str, str] | None, ranges: dict[str, Any]) -> Any:
    if bounds is None:
        return ranges
    return bounds if "," in unknown else ranges | {unknown: bounds}


def _row(fit: "xr.Dataset", unit: str, levels: list[str], style: Style) -> dict[str, Any]:
    keys = ("estimator", "estimate", "low", "high", "status", "S", "xi")
    row: dict[str, Any] = {key: fit[key].item() for key in keys}
    roots = [root for root in fit.roots.values.tolist() if not math.isnan(root)]
    row |= {"unit": unit, "roots": roots if roots[1:] or style != Style.TABLE else []}
    row |= {key: fit[key].item() for key in ("note", "unknown")}
    if "offset" in fit:
        row |= dict(zip(levels, fit.offset.values.tolist(), strict=True))
    if "correlation" in fit:
        row |= {key: fit[key].item() for key in ("se", "chi2", "dof", "p_value")}
        pairs = zip(fit.other.values.tolist(), fit.correlation.values.tolist(), strict=True)
        row |= {f"correlation_{other}": value for other, value in pairs}
    return row


def _show_estimates(rows: list[dict[str, Any]], levels: list[str], style: Style) -> None:
    """A table leaves out what says nothing, and puts ml's further numbers below the rest."""
    if style != Style.TABLE:
        return show(rows, style)
    main = ["estimator", "unknown", "estimate", "low", "high", "status", "S"]
    main += [*levels, "unit", "roots"]
    main += ["note"] * any(row["note"] for row in rows)
    if len({row["unknown"] for row in rows}) == 1:
        main.remove("unknown")
    show([{key: row[key] for key in main} for row in rows], style, digits=6)
    if fitted := [row for row in rows if not math.isnan(row.get("se", math.nan))]:
        more = [
            "estimator",
            "unknown",
            "se",
            *(x for x in fitted[0] if x.startswith("correlation")),
        ]
        print()
        show([{key: row[key] for key in more} for row in fitted], style, digits=3)
        for first in [row for row in fitted if not math.isnan(row["chi2"])][:1]:
            print(
                f"\nGoodness of fit: χ² = {first['chi2']:.4g} on {first['dof']:.0f} degrees of "
                f"freedom, p = {first['p_value']:.2g}"
            )
    return None
