"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from molsweep.support.errors import InputError


class Style(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def text_option(name: str, metavar: str, help: str) -> object:
    return Option(name, metavar=metavar, help=help, show_default=False)


Format = Annotated[Style, Option("--format", case_sensitive=False, help="How to print the data.")]
SweepName = Annotated[
    str, Argument(metavar="SWEEP", help="A sweep file, or a bundled sweep's name.")
]
StorePath = Annotated[str, Argument(metavar="STORE", help="The store's path or URL.")]
Workers = Annotated[
    int | None, text_option("--workers", "N", "Local worker processes; one a core by default.")
]
Scheduler = Annotated[str | None, text_option("--scheduler", "ADDRESS", "Use this Dask scheduler.")]
SchedulerFile = Annotated[
    Path | None, text_option("--scheduler-file", "FILE", "Use the scheduler that it names.")
]
Estimators = Annotated[
    list[str] | None,
    text_option(
        "--estimator", "[LABEL=]FILE.py:FUNCTION", "An estimator of your own. May be repeated."
    ),
]
UntilRelSe = Annotated[
    float | None,
    text_option(
        "--until-rel-se", "SHARE", "Add seeds until every MSE has this relative standard error."
    ),
]
MaxSeeds = Annotated[
    int | None, text_option("--max-seeds", "N", "Where that stops; a million by default.")
]
Reuse = Annotated[
    list[str] | None,
    text_option(
        "--reuse",
        "STORE_OR_PATTERN",
        "Take what these stores hold of this sweep, and compute the rest. May be repeated.",
    ),
]
KeepResults = Annotated[
    bool | None,
    Option("--keep-results", help="Accept an edit to your own simulator that changes no count."),
]
Verify = Annotated[
    bool, Option(help="Check the blocks that earlier runs wrote, and redo damaged ones.")
]
Dashboard = Annotated[
    bool, Option(help="Open a port for Dask's dashboard, which shows local workers at work.")
]
Select = Annotated[
    list[str] | None,
    text_option(
        "--sel", "NAME=VALUES", "Keep these labels, as in xi=0,10 or S=1:5. May be repeated."
    ),
]
Ours = Annotated[
    str | None, text_option("--estimator", "NAME", "For min-s, the one to win; de by default.")
]
Versus = Annotated[
    str | None, text_option("--versus", "NAME", "For min-s, the one to beat; rx2 by default.")
]


def assignments(option: str, items: list[str] | None) -> dict[str, str]:
    result: dict[str, str] = {}
    for item in items or []:
        name, _, value = (part.strip() for part in item.partition("="))
        if not name or not value:
            raise InputError(
                f"{option} {item!r} is not NAME=VALUE. Write it as in {option} mu=500."
            )
        if name in result:
            raise InputError(f"{option} names {name} twice. Give it once; a list takes commas.")
        result[name] = value
    return result


def with_run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of a run, which it receives as keywords for `ms.run`."""

    @functools.wraps(command)
    def wrapper(estimator: list[str] | None, **options: Any) -> None:
        labelled = [
            item if "=" in item else f"{item.rpartition(':')[2]}={item}" for item in estimator or []
        ]
        command(estimators=assignments("--estimator", labelled), **options)

    kinds: dict[str, Any] = {
        "workers": Workers,
        "scheduler": Scheduler,
        "scheduler_file": SchedulerFile,
        "dashboard": Dashboard,
    }
    kinds |= {
        "estimator": Estimators,
        "until_rel_se": UntilRelSe,
        "max_seeds": MaxSeeds,
        "reuse": Reuse,
        "keep_results": KeepResults,
        "verify": Verify,
    }
    own = list(inspect.signature(command).parameters.values())[:-1]
    shared = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=kind in (Verify, Dashboard) or None,
            annotation=kind,
        )
        for name, kind in kinds.items()
    ]
    vars(wrapper)["__signature__"] = inspect.Signature([*own, *shared])
    return wrapper
