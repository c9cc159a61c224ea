"""Commands that read a store."""

import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

import molsweep as ms
from molsweep.cli import options as opt
from molsweep.cli.options import Style, text_option
from molsweep.cli.output import FAILED, harmless, say, show, show_record
from molsweep.support.errors import InputError, choose, warn

FIGURE_OPTIONS = {
    "mse": {"x", "overlay", "absolute", "bound"},
    "min-s": {"x", "versus"},
    "best": {"x", "y"},
    "bias": {"x", "overlay", "absolute"},
    "estimates": set(),
    "coverage": {"x", "overlay"},
    "signal": {"overlay"},
    "map": {"x", "y", "show", "absolute"},
    "scene": set(),
}


def status(store: opt.StorePath, style: opt.Format = Style.TABLE) -> None:
    """Show a store's progress, failures and provenance."""
    state = ms.status(store)
    stopped = f"incomplete; `molsweep resume {store}` finishes it"
    failed = f", {state['tasks_failed']:,} failed" if state["tasks_failed"] else ""
    streams = ", ".join(f"{name} {version}" for name, version in state["stream_versions"].items())
    part, done = state["part"], "complete"
    lines = {"sweep": f"{state['name']} ({state['engine']}, {state['seeds']:,} seeds)"}
    if part:
        done = "its share is done; `molsweep run` with --reuse gathers the parts"
        share = f"{part['tasks_total']:,} of the sweep's {state['tasks_total']:,} tasks"
        lines["part"] = f"{part['number']}/{part['of']}, with {share}"
    own = part or state
    lines |= {
        "state": done if own["complete"] else "running" if state["running"] else stopped,
        "tasks": f"{own['tasks_done']:,} of {own['tasks_total']:,} done{failed}",
        "created": state["created"],
        "versions": f"store format {state['format_version']}; random streams {streams}",
        "software": ", ".join(
            f"{name} {version}" for name, version in state["versions"][-1].items()
        ),
    }
    flat = {"part": f"{part['number']}/{part['of']}"} if part and style == Style.CSV else {}
    show_record(state | flat, style, lines)
    for failure in state["failures"] if style == Style.TABLE else []:
        heading = f"\nFailed tasks: {failure['tasks']:,}, the first at {failure['first']}\n"
        if seeds := failure.get("seeds"):
            heading = f"\nFailed at {'; '.join(seeds)}{'; …' * (failure['lost'] > len(seeds))}\n"
        print(harmless(heading + textwrap.indent(failure["cause"], "  ")))


def verify(store: opt.StorePath, style: opt.Format = Style.TABLE) -> None:
    """Find damaged blocks, so that resume recomputes them."""
    import pandas as pd

    damage = ms.verify(store)
    if damage or style != Style.TABLE:
        show(pd.DataFrame([item[:2] for item in damage], columns=["where", "damage"]), style)
    if damage:
        say(f"Damaged parts: {len(damage):,}. `molsweep resume {store}` recomputes them.")
        raise typer.Exit(FAILED)
    say(f"Every finished block of {store} is intact.")


def query(
    store: opt.StorePath,
    what: Annotated[str, typer.Argument(metavar="mse|min-s|best|signal", show_default=False)],
    sel: opt.Select = None,
    estimator: opt.Ours = None,
    versus: opt.Versus = None,
    columns: Annotated[
        str | None,
        text_option("--columns", "NAMES", "Keep these beside the axes, as in nmse,bias."),
    ] = None,
    style: opt.Format = Style.TABLE,
    out: Annotated[
        Path | None, text_option("--out", "FILE", "Write a .csv, .json, .xlsx, .tex or .mat file.")
    ] = None,
) -> None:
    """Print or save a tidy table of MSE, minimum S, the best estimator or mean counts."""
    from molsweep.tables import formats

    if out and style != Style.TABLE and out.suffix.casefold() != f".{style}":
        raise InputError(f"--format {style} does not fit {out}. The file's name sets its format.")
    labels = opt.assignments("--sel", sel)
    table = ms.query(
        store, what, sel=labels, estimator=estimator, versus=versus, columns=columns, out=out
    )
    if out:
        say(f"Wrote {out}")
    elif style == Style.TABLE:
        print(formats.to_text(formats.abridged(table)), end="")
    else:
        show(table, style)
    for remark in table.attrs["remarks"] if out or style != Style.TABLE else ():
        say(remark)


def plot(
    store: opt.StorePath,
    what: Annotated[str, typer.Argument(metavar="|".join(FIGURE_OPTIONS), show_default=False)],
    out: Annotated[
        Path | None, text_option("--out", "FILE", "PNG, PDF or SVG; NAME-mse.png by default.")
    ] = None,
    sel: opt.Select = None,
    x: Annotated[str | None, text_option("--x", "AXIS", "The horizontal axis.")] = None,
    y: Annotated[
        str | None, text_option("--y", "AXIS", "For best and map, the vertical axis.")
    ] = None,
    overlay: Annotated[
        str | None, text_option("--overlay", "AXIS", "Draw this axis's labels in one panel.")
    ] = None,
    absolute: Annotated[
        bool, typer.Option("--absolute", help="Do not divide errors by the true value.")
    ] = False,
    bound: Annotated[
        str | None,
        text_option("--bound", "NAME", "For mse: fitting, none, de, joint, known-xi, ml, rx1..."),
    ] = None,
    shown: Annotated[
        str | None, text_option("--show", "NAME", "For map: mse, exact, bound or var-ml.")
    ] = None,
    estimator: opt.Ours = None,
    versus: opt.Versus = None,
) -> None:
    """Draw a figure of errors, minimum S, the best estimator, estimates, counts or the scene."""
    from molsweep import figures
    from molsweep.definition.files import slug
    from molsweep.figures.facets import save
    from molsweep.figures.scene import labels_of
    from molsweep.tables.query import with_estimator

    what = choose("figure", what, FIGURE_OPTIONS)
    cube = labels_of(store) if what == "scene" else ms.open(store)
    given = {
        "x": x,
        "y": y,
        "overlay": overlay,
        "absolute": absolute,
        "bound": bound,
        "show": shown,
        "versus": versus,
    }
    options: dict[str, Any] = {name: value for name, value in given.items() if value}
    for name in options.keys() - FIGURE_OPTIONS[what] - {"versus"}:  # which is refused below
        users = ", ".join(kind for kind, names in FIGURE_OPTIONS.items() if name in names)
        warn(f"--{name} applies only to {users}, so it is ignored.")
        del options[name]
    if options.pop("absolute", False):
        options["normalised"] = False
    labels = opt.assignments("--sel", sel)
    if what == "min-s":
        options |= {"sel": labels, "estimator": estimator}
    else:
        options["sel"] = with_estimator(labels, estimator, versus)
    figure = getattr(figures, f"plot_{what.replace('-', '_')}")(cube, **options)
    out = out or Path(f"{slug(cube.attrs['name'])}-{what}.png")
    save(figure, out)
    say(f"Wrote {out}")


def report(
    store: opt.StorePath,
    out: Annotated[Path | None, text_option("--out", "FILE", "NAME.html by default.")] = None,
    sel: opt.Select = None,
) -> None:
    """Write one self-contained HTML page on which to explore a store."""
    say(f"Wrote {ms.report(store, out, sel=opt.assignments('--sel', sel))}")


def export(
    store: opt.StorePath,
    out: Annotated[Path, text_option("--out", "FILE", "A .nc (NetCDF) or .mat (MATLAB) file.")],
    sel: Annotated[
        list[str] | None,
        text_option("--sel", "NAME=VALUES", "Keep these labels, as in xi=0,10 or seed=0:99."),
    ] = None,
    summaries: Annotated[
        bool, typer.Option("--summaries", help="Leave out the counts and estimates of each seed.")
    ] = False,
) -> None:
    """Write a store's cube to one file, with its labels, units and provenance."""
    say(f"Wrote {ms.export(store, out, sel=opt.assignments('--sel', sel), summaries=summaries)}")
