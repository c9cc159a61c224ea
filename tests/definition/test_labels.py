import copy
import dataclasses
import inspect
import pickle
import pydoc

import numpy as np
import pytest

import molsweep as ms
from common import PAPER, assert_same, simulated_seeds, small_sweep
from molsweep.channel.parameters import PARAMETERS
from molsweep.definition.axes import as_stored


def test_labels_from_numpy_are_the_decimals_that_were_meant():
    grid = {"S": np.geomspace(1, 64, 7), "xi": np.arange(0, 1, 0.1)}
    sweep = small_sweep(grid=grid, channel={"v": np.arange(-1, 1, 0.1), "k": 0.1 + 0.2, "D": 1 / 3})
    assert sweep.grid.S == (1, 2, 4, 8, 16, 32, 64)
    assert sweep.grid.xi == tuple(i / 10 for i in range(10))
    assert sweep.channel.v == tuple(i / 10 for i in range(-10, 10))
    assert (sweep.channel.k, sweep.channel.D) == (0.3, 1 / 3)
    assert small_sweep(channel={"k": [1e-20, 1]}).channel.k == (1e-20, 1)
    for ends in (-5, 5), (-1, 0.05):
        meant = tuple(i / 10 for i in range(10 * ends[0], round(10 * ends[1] + 0.4)))
        assert small_sweep(channel={"v": np.arange(*ends, 0.1)}).channel.v == meant
    assert ms.exact_mse(PAPER, "v", S=grid["S"])[3] == ms.exact_mse(PAPER, "v", S=8)
    assert ms.simulate(PAPER, xi=0.1 + 0.2, seeds=9).equals(ms.simulate(PAPER, xi=0.3, seeds=9))
    with pytest.raises(ms.InputError, match="repeated label"):
        small_sweep(grid={"xi": [0.3, 0.1 + 0.2]})


def test_a_store_that_holds_an_untidy_label_keeps_it_and_grows(run, client, capsys):
    def sweep(label, seeds):
        tables = {"channel": {"k": label}, "grid": {"xi": [label], "seeds": seeds}}
        return small_sweep(**tables, simulation={"warmup": label}, bounds={"v": [label, 30]})

    with as_stored():  # as the first release read them
        old, longer = sweep(0.1 + 0.2, 16), sweep(0.1 + 0.2, 32)
    run(old)
    with pytest.warns(ms.MolsweepWarning, match="steady"):
        assert ms.resume("cube.zarr", client).xi.values.tolist() == [0.1 + 0.2]
    grown = run(sweep(0.3, 32))
    assert simulated_seeds(capsys) == 16
    assert_same(grown, run(longer, "fresh.zarr"))


def test_restating_the_distances_moves_no_stored_cell(run, capsys):
    sweep = small_sweep(channel={"d1": 1 / 3})
    before = run(sweep).load()
    lengths = {"d1": None, "separation": 20 + 1 / 3, "d2": [20, 10]}
    grown = run(sweep.replace(channel=lengths, grid={"S": [1, 3, 5]})).sel(d2=20)
    assert grown.d1.item() == 1 / 3
    np.testing.assert_array_equal(grown.counts.isel(window=slice(3)), before.counts)


def test_a_velocity_that_was_left_out_is_a_stored_zero(run, capsys):
    sweep = small_sweep(grid={"unknown": "v", "estimator": "de"}, simulation={"warmup": 0})
    before = run(sweep).load()
    grown = run(sweep.replace(channel={"u2": [1, 0]}))
    assert simulated_seeds(capsys) == 40
    assert_same(grown.sel(u2=0, drop=True), before)
    with pytest.raises(ms.InputError, match=r"channel\.u1: 0\.0 in the store, -1\.0 now"):
        run(sweep.replace(channel={"u1": -1}))


def test_two_estimators_cannot_share_a_label():
    for tables in (
        {"grid": {"estimator": ["a.py:f"]}, "estimators": {"f": "b.py:f"}},
        {"grid": {"estimator": ["a.py:f", "b.py:f"]}},
        {"grid": {"estimator": [lambda c, k: 1, lambda c, k: 2]}},
        {"estimators": {"f": "a.py:f", "f ": "b.py:g"}},
    ):
        with pytest.raises(ms.InputError, match=r"Two estimators.*\[estimators\]"):
            ms.Sweep(channel=PAPER, **tables)


def test_a_users_estimator_may_still_be_called_ml(run):
    def ml(counts, known):
        return np.full(len(counts), 7.0)

    assert (run(small_sweep(grid={"estimator": [ml]})).estimate == 7).all()
    with pytest.raises(ms.InputError, match=r"estimator ml: .* 'built in' now"):
        run(small_sweep(grid={"estimator": "ml"}))


def test_sets_of_unknowns_get_a_label_for_each_member():
    sweep = small_sweep(grid={"unknown": ["v", ["V", "k"], ["d2", "v", "D"], ["noise_ratio"]]})
    assert sweep.grid.unknown == (
        *("v", "v with k", "k with v"),
        *("d2 with v and D", "v with d2 and D", "D with d2 and v", "noise_ratio"),
    )
    assert ms.Sweep(**sweep.to_json()) == sweep
    for wrong in ([["v", "v"]], [[]], [["v", "N"]]):
        with pytest.raises(ms.InputError, match=r"grid\.unknown"):
            small_sweep(grid={"unknown": wrong})


def test_what_works_in_a_file_works_in_python():
    values = {"separation": "0.04 mm", "d2": 20, "V": 6, "D": 79.4, "k": 0.8, "μ": 1000, "δ": 0.5}
    assert ms.Channel(**values) == PAPER == PAPER.replace(u1=0, separation=40, d1=20)
    assert PAPER.replace(**{"μ": 5}).mu == small_sweep(channel={"μ": 5}).channel.mu == 5
    for wrong in ({"d1": 5}, {"speed": 1}, {"N": 10}, {"k": None}, {"d2": 50}, {"mu": 1}):
        with pytest.raises(ms.InputError):
            ms.Channel(**values | wrong)


def test_the_papers_channel_is_still_a_frozen_dataclass():
    assert dataclasses.astuple(PAPER) == (20, 20, 6, 79.4, 0.8, 1000, 0.5)
    assert dataclasses.replace(PAPER, mu=5) == PAPER.replace(mu=5)
    assert {pickle.loads(pickle.dumps(PAPER))} == {eval(f"ms.{PAPER!r}")} == {PAPER}
    with pytest.raises(dataclasses.FrozenInstanceError):
        PAPER.mu = 5
    assert ms.Channel(**vars(PAPER)) == PAPER
    for change in {"radius": 5}, {"u1": 1}:
        other = dataclasses.replace(PAPER, **change)
        assert other == PAPER.replace(**change) == ms.Channel(**dataclasses.asdict(other))
        assert dataclasses.replace(other, v=1) == PAPER.replace(v=1, **change)


def test_the_channel_class_shows_its_parameters():
    names = [field.name for field in dataclasses.fields(ms.Channel)]
    assert names[:7] == ["d1", "d2", "v", "D", "k", "mu", "delta"]
    assert list(inspect.signature(ms.Channel).parameters) == names
    assert set(PARAMETERS) <= set(names)
    assert "radius" in pydoc.render_doc(ms.Channel).split("A transmitter")[0]
    assert type(PAPER) is type(PAPER.replace(radius=5)) is ms.Channel
    assert not hasattr(PAPER, "N") and (PAPER.u1, PAPER.separation) == (0, 40)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tagged(ms.Channel):
    tag: str = ""


def test_a_subclass_may_add_fields():
    mine = Tagged(**PAPER.values, tag="run 3")
    for faster in mine.replace(v=9), dataclasses.replace(mine, v=9):
        assert (type(faster), faster.tag) == (Tagged, "run 3")
        assert faster.signal() == PAPER.replace(v=9).signal()
    assert copy.deepcopy(mine) == mine != Tagged(**PAPER.values, tag="run 3", radius=5)


def test_a_program_may_subclass_a_channel_or_build_its_own_known():
    class Mine(ms.Channel):
        def peclet(self):
            return self.v * self.d2 / self.D

    mine = Mine(**PAPER.values)
    assert (mine.peclet(), mine.signal()) == (120 / 79.4, PAPER.signal())
    assert ms.exact_mse(mine, "v") == ms.exact_mse(PAPER, "v")
    assert ms.Known("v", PAPER.values, (-60, 60)).signal(6) == PAPER.signal()


@pytest.mark.parametrize("engine", ["poisson", "first-passage", "brownian"])
def test_any_seeds_can_be_simulated_alone(engine):
    faint, seeds = PAPER.replace(mu=30), [99, 3, 4]
    alone = ms.simulate(faint, engine=engine, seeds=seeds, xi=2, windows=2)
    assert alone.equals(ms.simulate(faint, engine=engine, seeds=100, xi=2, windows=2)[seeds])


@pytest.mark.parametrize("seeds", [[], [1, 1], [-1], [0.5]])
def test_a_wrong_list_of_seeds_is_refused(seeds):
    with pytest.raises(ms.InputError, match="seed"):
        ms.simulate(PAPER, seeds=seeds)


def test_every_error_is_a_molsweep_error_and_every_public_name_is_listed():
    with pytest.raises(ms.MolsweepError):
        ms.open("nowhere.zarr")
    names = {}
    exec("from molsweep import *", names)
    assert names.keys() - {"__builtins__"} == {*ms.__all__} > {"Channel", "StoreError", "run"}
