"""The list of commands. Each imports what it needs, so that `--help` is quick."""

from typing import Annotated

import typer

import molsweep
from molsweep.cli import measuring, querying, running
from molsweep.cli.output import handled

app = typer.Typer(
    name="molsweep",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    *(running.paper, running.init, running.sweeps, running.plan, running.run, running.resume),
    *(querying.status, querying.verify, querying.query, querying.plot, querying.report),
    querying.export,
    *(measuring.estimate, measuring.design),
):
    app.command()(handled(_command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"molsweep {molsweep.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Parameter-estimation sweeps for molecular channels, and fits of measured counts."""
