"""Commands that read a store."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

import molsweep as ms
from molsweep.cli import options as opt
from molsweep.cli.options import Style, text_option
from molsweep.cli.output import FAILED, harmless, say, show, show_record
from molsweep.support.errors import choose

Kind = Annotated[str, typer.Argument(metavar="mse|min-s|signal", show_default=False)]


def status(store: opt.StorePath, style: opt.Format = Style.TABLE) -> None:
    """Show a store's progress, failures and provenance."""
    state = ms.status(store)
    stopped = f"incomplete; `molsweep resume {store}` finishes it"
    failed = f", {state['tasks_failed']:,} failed" if state["tasks_failed"] else ""
    streams = ", ".join(f"{name} {version}" for name, version in state["stream_versions"].items())
    lines = {
        "sweep": f"{state['name']} ({state['engine']}, {state['seeds']:,} seeds)",
        "state": "complete" if state["complete"] else "running" if state["running"] else stopped,
        "tasks": f"{state['tasks_done']:,} of {state['tasks_total']:,} done{failed}",
        "created": state["created"],
        "versions": f"store format {state['format_version']}; random streams {streams}",
        "software": ", ".join(
            f"{name} {version}" for name, version in state["versions"][-1].items()
        ),
    }
    show_record(state, style, lines)
    for failure in state["failures"] if style == Style.TABLE else []:
        heading = f"\nFailed tasks: {failure['tasks']:,}, the first at {failure['first']}\n"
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
    what: Kind,
    sel: opt.Select = None,
    estimator: opt.Ours = None,
    versus: opt.Versus = None,
    style: opt.Format = Style.TABLE,
) -> None:
    """Print a tidy table of MSE, minimum S or mean counts."""
    table = ms.query(
        store, what, sel=opt.assignments("--sel", sel), estimator=estimator, versus=versus
    )
    if style == Style.TABLE and "ambiguous" in table:
        table = table.drop(
            columns=["truth", "crlb", *([] if table.ambiguous.any() else ["ambiguous"])]
        )
    show(table, style)


def plot(
    store: opt.StorePath,
    what: Kind,
    out: Annotated[
        Path | None, text_option("--out", "FILE", "PNG, PDF or SVG; NAME-mse.png by default.")
    ] = None,
    sel: opt.Select = None,
    x: Annotated[
        str | None, text_option("--x", "AXIS", "The horizontal axis of mse or min-s.")
    ] = None,
    estimator: opt.Ours = None,
    versus: opt.Versus = None,
) -> None:
    """Draw a figure of MSE, minimum S or mean counts."""
    from molsweep.analysis.facets import save
    from molsweep.analysis.query import KINDS, with_estimator
    from molsweep.definition.files import slug

    what, cube, labels = (
        choose("figure", what, KINDS),
        ms.open(store),
        opt.assignments("--sel", sel),
    )
    if what == "min-s":
        figure = ms.plot_min_s(cube, estimator, versus, sel=labels, x=x)
    elif what == "mse":
        figure = ms.plot_mse(cube, sel=with_estimator(labels, estimator, versus), x=x)
    else:
        figure = ms.plot_signal(cube, sel=labels)
    out = out or Path(f"{slug(cube.attrs['name'])}-{what}.png")
    save(figure, out)
    say(f"Wrote {out}")


def report(
    store: opt.StorePath,
    out: Annotated[Path | None, text_option("--out", "FILE", "NAME.html by default.")] = None,
) -> None:
    """Write one self-contained HTML page about a store."""
    say(f"Wrote {ms.report(store, out)}")
