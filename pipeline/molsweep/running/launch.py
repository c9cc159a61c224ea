"""Runs and resumes sweeps."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypedDict, Unpack

import xarray as xr

from molsweep.cluster.connection import Cluster
from molsweep.cube import stored
from molsweep.cube.part import Part
from molsweep.cube.stored import Location, Options
from molsweep.cube.trust import warn_if_undersampled
from molsweep.definition.files import slug
from molsweep.definition.growth import stored_sweep
from molsweep.definition.sweep import Sweep, as_sweep
from molsweep.estimators.custom import EstimatorFunction
from molsweep.running.precision import Goal
from molsweep.running.reuse.sources import find_sources, noted_sources
from molsweep.running.runner import Runner
from molsweep.simulation.own.calls import PRINTED
from molsweep.support.errors import InputError, choose, warn
from molsweep.support.user_code import Function, Packed, is_source, pack


class RunOptions(TypedDict, total=False):
    """The keyword arguments of `run` and `resume`."""

    workers: int | None
    scheduler: str | None
    scheduler_file: Location | None
    estimators: Mapping[str, str | EstimatorFunction] | None
    until_rel_se: float | None
    max_seeds: int | None
    part: tuple[int, int] | str | None
    reuse: Location | Iterable[Location] | None
    keep_results: bool
    verify: bool
    progress: bool
    dashboard: bool
    storage_options: Options


def default_store(sweep: Sweep, part: Part | None = None) -> str:
    which = f".part-{part.number:0{len(str(part.of))}}-of-{part.of}" if part else ""
    return f"{slug(sweep.name)}{which}.zarr"


def run(
    sweep: Sweep | Location,
    store: Location | None = None,
    client: Any = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Run a sweep, a sweep file or a bundled name into `store`, and return its cube.

    A store that exists is resumed, or grown to hold the edited sweep. Tasks that fail give a
    warning, and the next call tries them again.

    `part=(3, 10)` computes only the third of ten even shares, into a store of its own. `reuse`
    names stores, or patterns of them, from which to take whatever they hold of this sweep.
    `keep_results=True` accepts an edit to your own simulator that changes no count.

    `client`, `workers`, `scheduler` or `scheduler_file` says where to run, and `dashboard=False`
    opens no web port. `estimators` adds your own, as a dict by label. `until_rel_se` adds seeds, up
    to `max_seeds`, until every MSE has that relative standard error. `verify=False` skips the check
    of stored blocks, `progress=False` the messages, and `storage_options` opens a remote store.
    """
    sweep = as_sweep(sweep)
    store = store or default_store(sweep, Part.given(options.get("part")))
    code = {label: pack(source, sweep.folder) for label, source in sweep.estimators.items()}
    return _launch(sweep, code, store, client, None, options)


def resume(
    store: Location,
    client: Any = None,
    *,
    model: str | Function | None = None,
    engine: str | Function | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Finish a store from its own definition. Users' code runs only if it is given here.

    `model`, `engine` and `estimators` give that code. The other keywords are those of `run`.
    """
    opened = stored.open_store(store, options.get("storage_options"))
    goal = Goal(**opened.attrs["goal"]) if opened.attrs["goal"] else None
    sweep = stored_sweep(opened)
    if options.get("part") is None:
        options["part"] = Part.held_by(opened)
    if options.get("reuse") is None:
        options["reuse"] = noted_sources(opened)
    if model is not None:
        if sweep.channel.model is None:
            raise InputError(f"{opened.files.name} has a built-in channel. Leave out the model.")
        sweep = sweep.replace(channel={"model": model})
    if engine is not None:
        if not (sweep.simulator and is_source(engine)):
            has = "your own simulator" if sweep.simulator else f"the engine {sweep.engine}"
            remedy = "Name it as FILE.py:FUNCTION" if sweep.simulator else "Leave out the engine"
            raise InputError(f"{opened.files.name} was made with {has}. {remedy}.")
        sweep = sweep.replace(engine=engine)
    elif sweep.simulator and failure_message(store, options.get("storage_options")):
        raise sweep.simulator.lacks_code()
    return _launch(sweep, {}, store, client, goal, options)


def _launch(
    sweep: Sweep,
    code: dict[str, Packed],
    store: Location,
    client: Any,
    goal: Goal | None,
    options: RunOptions,
) -> xr.Dataset:
    for name in options:
        choose("The keyword", name, RunOptions.__annotations__)
    if extra := options.get("estimators"):
        sweep = sweep.replace(estimators=extra)
        code |= {label.strip(): pack(source, Path.cwd()) for label, source in extra.items()}
    rel_se, most = options.get("until_rel_se"), options.get("max_seeds")
    if goal:
        rel_se, most = goal.rel_se if rel_se is None else rel_se, most or goal.max_seeds
    storage, part = options.get("storage_options"), Part.given(options.get("part"))
    if part and rel_se is not None:
        raise InputError(
            "--until-rel-se needs every seed's results, and a part has only its share. Give the "
            "parts a number of seeds, and give --until-rel-se to the run that gathers them."
        )
    with Cluster(
        client=client,
        workers=options.get("workers"),
        scheduler=options.get("scheduler"),
        scheduler_file=options.get("scheduler_file"),
        progress=options.get("progress", True),
        dashboard=options.get("dashboard", True),
    ) as cluster:
        files, verify = stored.store_files(store, storage), options.get("verify", True)
        sources = find_sources(options.get("reuse"), files, storage)
        goal, keeps = Goal.of(rel_se, most), bool(options.get("keep_results"))
        Runner(sweep, code, files, cluster, goal, verify, part, sources, keeps).run()
    if message := failure_message(store, storage):
        warn(message)
    cube = stored.open(store, storage_options=storage)
    if not part:
        warn_if_undersampled(cube)
    return cube


def failure_message(store: Location, storage_options: Options = None) -> str | None:
    state = stored.status(store, storage_options=storage_options)
    tasks = state["part"] or state
    if tasks["complete"]:
        return None
    lines = state["failures"][0]["cause"].splitlines() if state["failures"] else ["unknown"]
    lines = [line for line in lines if not line.startswith(PRINTED)]
    cause = lines[0].partition("Traceback")[0] + lines[-1] if lines[1:] else lines[0]
    return (
        f"{tasks['tasks_total'] - tasks['tasks_done']:,} of {tasks['tasks_total']:,} tasks failed "
        f"or are unfinished. {cause.rstrip('.')}. `molsweep status {store}` has the details; "
        "running again retries them."
    )
