"""Commands for an experiment of one's own: planning it, and estimating from its counts."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import molsweep as ms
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
        "--estimator", "NAMES", "de, rx1, rx2, joint or ml. By default the first four, or ml alone."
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
Warmup = Annotated[
    str | None,
    text_option("--warmup", "SECONDS", "From the start of emission to the first window."),
]


def estimate(
    counts: Annotated[
        list[str],
        typer.Argument(help="A file of counts, - for standard input, or RX1's file and RX2's."),
    ],
    channel: Annotated[str, text_option("--channel", "FILE", _CHANNEL_HELP)],
    unknown: Unknown,
    estimator: Names = None,
    settings: Settings = None,
    bounds: Range = None,
    ranges: Ranges = None,
    warmup: Warmup = None,
    skip: Annotated[
        int, typer.Option(metavar="N", help="Drop each realization's first N windows.")
    ] = 0,
    confidence: Annotated[float, typer.Option(metavar="LEVEL", help="Of the intervals.")] = 0.95,
    plot: Annotated[
        Path | None, text_option("--plot", "FILE", "Draw the counts, the fit and the likelihood.")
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
    """Estimate one unknown or several from measured counts, with intervals."""
    from molsweep.measured.channel_file import read_setup
    from molsweep.measured.estimate import examine
    from molsweep.measured.findings import as_dataset

    ends = _bounds(unknown, bounds, _ranges(ranges))
    setup = read_setup(channel, unknown, ends, opt.assignments("--set", settings))
    data = ms.read_counts(
        counts,
        rx1=rx1,
        rx2=rx2,
        time=time,
        time_unit=time_unit,
        start=start,
        cumulative=cumulative,
        realization=realization,
        sheet=sheet,
        decimal=decimal,
    )
    findings = examine(
        data, setup, _names(estimator), skip=skip, confidence=confidence, warmup=warmup
    )
    for note in findings.notes:
        say(note)
    result = as_dataset(findings).squeeze("seed")
    rows = [
        _row(result.sel(estimator=label, unknown=name), findings.unit(name), style)
        for label in findings.answers
        for name in setup.unknowns
    ]
    _show_estimates(rows, style)
    if plot:
        from molsweep.figures.facets import save
        from molsweep.figures.fit import fit_figure

        save(fit_figure(findings), plot)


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
    """Find the fewest observations that reach a relative error."""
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


def _row(fit: "xr.Dataset", unit: str, style: Style) -> dict[str, Any]:
    keys = ("estimator", "estimate", "low", "high", "status", "S", "xi")
    row: dict[str, Any] = {key: fit[key].item() for key in keys}
    roots = [root for root in fit.roots.values.tolist() if not math.isnan(root)]
    row |= {"unit": unit, "roots": roots if roots[1:] or style != Style.TABLE else []}
    row |= {key: fit[key].item() for key in ("note", "unknown")}
    if "correlation" in fit:
        row |= {key: fit[key].item() for key in ("se", "chi2", "dof", "p_value")}
        pairs = zip(fit.other.values.tolist(), fit.correlation.values.tolist(), strict=True)
        row |= {f"correlation_{other}": value for other, value in pairs}
    return row


def _show_estimates(rows: list[dict[str, Any]], style: Style) -> None:
    """A table leaves out what says nothing, and puts ml's further numbers below the rest."""
    if style != Style.TABLE:
        return show(rows, style)
    main = ["estimator", "unknown", "estimate", "low", "high", "status", "S", "xi", "unit", "roots"]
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
        if not math.isnan((first := fitted[0])["chi2"]):
            print(
                f"\nGoodness of fit: χ² = {first['chi2']:.4g} on {first['dof']:.0f} degrees of "
                f"freedom, p = {first['p_value']:.2g}"
            )
    return None
