"""Commands that set up and run sweeps."""

from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

import molsweep as ms
from molsweep.cli import options as opt
from molsweep.cli.options import Style, text_option
from molsweep.cli.output import FAILED, say, show, show_record
from molsweep.support.errors import InputError, as_path, warn


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where everything goes.")] = Path(
        "paper"
    ),
    engine: Annotated[
        str | None, text_option("--engine", "NAME", "Use this engine throughout.")
    ] = None,
    seeds: Annotated[
        int | None, text_option("--seeds", "N", "Instead of the paper's 2000.")
    ] = None,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    scheduler_file: opt.SchedulerFile = None,
    style: opt.Format = Style.TABLE,
    dashboard: opt.Dashboard = True,
) -> None:
    """Reproduce the paper's Figures 2 to 5, and check its claims."""
    where = {"workers": workers, "scheduler": scheduler, "scheduler_file": scheduler_file}
    claims = ms.paper(out, engine=engine, seeds=seeds, dashboard=dashboard, **where)
    if style != Style.TABLE:
        show(claims, style)
    else:
        for row in claims.itertuples():
            print(f"Figure {row.figure}  {'holds' if row.holds else 'FAILS'}  {row.claim}")
            print(f"{'':17}Checked on {row.checked_on}.\n{'':17}Found: {row.found}.")
        print(f"{claims.holds.sum()} of {len(claims)} claims hold as stated.", flush=True)
    say(f"Figures, tables and stores are in {out}; open {out / 'report.html'}")


def init(
    file: Annotated[Path, typer.Argument(help="The file to create.")] = Path("sweep.toml"),
) -> None:
    """Write a commented sweep file to start from."""
    from molsweep.definition.files import slug

    file = Path(as_path("the file", file))
    text = Path(__file__).with_name("starter.toml").read_text(encoding="utf-8")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        with file.open("x", encoding="utf-8") as target:
            target.write(text.replace("NAME", slug(file.stem)))
    except OSError as error:
        raise InputError(f"Cannot create {file}: {error.strerror}. Choose another name.") from None
    say(f"Wrote {file}. Edit it, then: molsweep run {file}")


def sweeps(style: opt.Format = Style.TABLE) -> None:
    """List the bundled sweeps, which run by name."""
    rows = []
    for name, path in ms.bundled_sweeps().items():
        about = path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        rows.append(
            {"name": name, "about": about} | ({} if style == Style.TABLE else {"file": str(path)})
        )
    show(rows, style)


def plan(
    sweep: opt.SweepName, workers: opt.Workers = None, style: opt.Format = Style.TABLE
) -> None:
    """Show a sweep's size, expected time and warnings, without running it."""
    from rich.filesize import decimal

    found = ms.plan(sweep, workers=workers)
    for message in found.warnings:
        warn(message)
    points = f"{found.points:,} channel point{'s' * (found.points > 1)}"
    about = "a seed outlasted the trial, so more than" if found.is_lower_limit else "about"
    lines = {
        "sweep": f"{found.name} ({found.engine})",
        "cells": f"{found.cells:,} estimates at {points}",
        "tasks": f"{found.tasks:,}, of up to {found.block_seeds:,} seeds each",
        "time": f"{about} {_duration(found.seconds)} with --workers {found.workers}",
        "size": f"about {decimal(found.bytes)}",
    }
    show_record(vars(found), style, lines)


@opt.with_run_options
def run(
    sweep: opt.SweepName,
    store: Annotated[
        str | None, text_option("--store", "PATH_OR_URL", "NAME.zarr by default.")
    ] = None,
    part: Annotated[
        str | None,
        text_option("--part", "I/N", "Compute the Ith of N even shares, as one job of an array."),
    ] = None,
    expanded: Annotated[
        list[str] | None,
        typer.Argument(metavar="REUSED", help="More stores for --reuse, from a shell's pattern."),
    ] = None,
    **options: Any,
) -> None:
    """Run a sweep. Run again, it resumes or grows the store."""
    if expanded and not options["reuse"]:
        raise InputError(
            f"run takes one sweep, but {expanded[0]} follows {sweep}. If it is the store to write, "
            "put --store before it."
        )
    if expanded:
        options["reuse"] = [*options["reuse"], *expanded]
    _exit(ms.run(sweep, store, part=part, **options))


@opt.with_run_options
def resume(
    store: opt.StorePath,
    model: Annotated[
        str | None, text_option("--model", "FILE.py:FUNCTION", "The store's model, if it is yours.")
    ] = None,
    engine: Annotated[
        str | None, text_option("--engine", "FILE.py:FUNCTION", "Its simulator, if it is yours.")
    ] = None,
    **options: Any,
) -> None:
    """Finish a run from the definition kept in its store."""
    _exit(ms.resume(store, model=model, engine=engine, **options))


def _exit(cube: Any) -> NoReturn:
    raise typer.Exit(0 if cube.attrs.get("part_complete", cube.attrs["complete"]) else FAILED)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.0f} s"
