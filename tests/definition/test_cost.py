"""Blocks are sized by what their estimators will cost."""

import pytest

import molsweep as ms
from common import PAPER
from models import SPHERES
from molsweep.definition import cost
from molsweep.estimators import ml
from molsweep.running import calibration


def sweep_of(channel=PAPER, **grid):
    grid = {"unknown": [["v", "D"]], "estimator": "ml", "xi": 10, "S": 20, "seeds": 10**6} | grid
    return ms.Sweep(channel=channel, engine="poisson", grid=grid, simulation={"warmup": 0})


def block_of(sweep):
    return cost.block_seeds(sweep, sweep.grid.seeds)


@pytest.mark.parametrize("estimator", ["ml", "ls"])
def test_blocks_shrink_with_the_windows_the_unknowns_and_the_models_cost(estimator):
    usual = block_of(sweep_of(estimator=estimator))
    assert block_of(sweep_of(estimator=estimator, S=1000)) <= min(usual / 16, 128)
    many = {"unknown": [["d2", "v", "D", "k"]], "estimator": estimator}
    assert block_of(sweep_of(SPHERES, **many)) < block_of(sweep_of(**many)) / 8 < usual / 64


def test_a_plan_fits_few_records_and_still_sizes_the_whole_store(monkeypatch):
    fitted, maximise = [], ml.maximise

    def counting(problem, counts, *arguments, **options):
        fitted.append(len(counts))
        return maximise(problem, counts, *arguments, **options)

    monkeypatch.setattr(ml, "maximise", counting)
    sweep = sweep_of(unknown="v", S=200, seeds=256)
    whole = ms.plan(sweep)
    assert max(fitted) == whole.block_seeds == 256
    fitted.clear()
    monkeypatch.setattr(calibration, "_SAMPLE_SECONDS", 0.01)
    assert ms.plan(sweep).bytes == pytest.approx(whole.bytes, rel=0.2) and sum(fitted) < 128


def test_points_that_differ_only_in_their_unknowns_share_the_cost_of_tables():
    places = ms.Sweep.from_file("localisation")
    assert calibration.fresh_share(places) == pytest.approx(1 / 5)  # 25 points, and one table
    assert calibration.fresh_share(places.replace(channel={"x": 0, "y": 0, "k": [0.4, 0.8]})) == 1
