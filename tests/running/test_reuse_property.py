"""Whatever two sweeps are drawn, reusing one's store for the other gives the fresh run's cube."""

import itertools
import random
from pathlib import Path

import numpy as np
import pytest

import molsweep as ms
from common import assert_same
from work import counted, here  # noqa: F401

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::molsweep.MolsweepWarning")]


def level(start, end, *, v, k):
    return v * (end - start), v * k * (end - start), (v + k) * (end - start)


def doubled(start, end, *, v, k):
    return 2 * v * (end - start), v * k * (end - start), (v + k) * (end - start)


def mean_count(counts, known):
    return np.clip(counts.mean(axis=(1, 2)) / 4, *known.bounds)


def first_count(counts, known):
    return np.clip(counts[:, 0, 0] / 4, *known.bounds)


def one(*choices):
    return lambda rng: rng.choice(choices)


def some(*labels, bare=()):
    """Some of the labels in any order, or one of the `bare` values, which make no axis."""
    return lambda rng: rng.choice([*bare, *(rng.sample(labels, n + 1) for n in range(len(labels)))])


LINE = {"d1": 20, "d2": 20, "D": 79.4, "mu": 40}
OF_COUNTS = {
    "engine": one("poisson", "first-passage", "brownian"),
    "dt": one(0.01, 0.02),
    "warmup": one(None, 0, 0.5),
    "entropy": one(0, 1),
    "model": one(level, doubled),
    "v": some(6, 3, bare=(6, 3)),
    "k": some(0.8, 2, bare=(0.8,)),
}
TRAITS = OF_COUNTS | {
    "unknown": some("v", "k"),
    "estimator": some("de", "joint", "rx2", "ml"),
    "code": one(mean_count, first_count, None),
    "bounds": one((0, 20), (2.9, 6.1)),
    "pair": one(None, ["rx1", "rx3"], ["rx2", "rx1"]),
    "xi_known": one(False, True),
    "xi": some(0, 4, 9),
    "S": some(1, 2, 5),
    "seeds": one(3, 7, 8, 11),
    "noise_ratio": some(1, 2, bare=(None, None)),
    "mismatch": some(1, 1.1, bare=(None, None)),
    "confidence": one(None, None, None, 0.9),
    "keep_estimates": one(True, True, True, False),
    "block_seeds": one(2, 4, 16),
    "has_cases": one(False, False, True),
}


def sweep_with(traits, is_users):
    channel = {"model": traits["model"]} if is_users else LINE
    engine = "poisson" if is_users else traits["engine"]
    grid = ("unknown", "estimator", "xi", "S", "seeds", "noise_ratio", "confidence", "xi_known")
    cases = {f"k{k}": {"k": k} for k in np.ravel(traits["k"]).tolist()}
    return ms.Sweep(
        engine=engine,
        channel=channel
        | {"delta": 0.5, "v": traits["v"], "k": 1 if traits["has_cases"] else traits["k"]},
        cases=cases if traits["has_cases"] else None,
        grid={name: traits[name] for name in grid}
        | {"exact": False, "pair": traits["pair"] if is_users else None},
        estimators={"own": traits["code"]} if traits["code"] else {},
        simulation={name: traits[name] for name in ("warmup", "entropy")}
        | {"dt": traits["dt"] if engine == "brownian" else None},
        bounds={"v": traits["bounds"], "k": (0, 5)},
        mismatch={"k": traits["mismatch"]},
        store={name: traits[name] for name in ("keep_estimates", "block_seeds")},
    )


def damage(store, rng):
    """Chunks are swapped, which their own checksums do not show, and files are lost or cut."""
    chunks = sorted(store.glob("[sce]*/c.*"))
    for victim in rng.sample([*chunks, *sorted(store.glob("_ledger/blocks/*"))], 3):
        other = rng.choice(sorted(victim.parent.glob("c.*")) or [victim])
        if rng.random() < 0.3:
            victim.unlink()
        else:
            victim.write_bytes(other.read_bytes()[: -1 if other == victim else None])


def seeds_in(traits):
    values = (np.ravel(traits[name]).tolist() for name in ("v", "k"))
    return set(itertools.product(*values, range(traits["seeds"])))


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize("is_damaged", [False, True], ids=["sound", "damaged"])
@pytest.mark.parametrize("trait", TRAITS)
def test_any_store_reused_for_any_sweep_gives_the_fresh_cube(trait, is_damaged):
    """Each trait differs in its turn: alone, and then with two more and with damage."""
    rng = random.Random(f"{trait} {is_damaged}")
    first = {name: draw(rng) for name, draw in TRAITS.items()}
    if not is_damaged:  # so that the trait's effect is stored, and a later fit does not hide it
        first |= {"keep_estimates": True, "confidence": None, "unknown": ["k", "v"]}
        first |= {"estimator": ["joint", "de", "ml", "rx2"], "code": mean_count, "xi": [9, 0]}
    if trait == "dt":
        first["engine"] = "brownian"
    second = dict(first)
    for name in {trait: 0, **dict.fromkeys(rng.sample(list(TRAITS), 2 * is_damaged))}:
        while second[name] == first[name] or (name == "code" and not second[name]):
            second[name] = TRAITS[name](rng)
    is_users = trait in ("model", "pair") or (trait not in ("engine", "dt") and rng.random() < 0.3)

    ms.run(sweep_with(first, is_users), "first.zarr")
    if is_damaged:
        damage(Path("first.zarr"), rng)
    with counted() as work:
        cube = ms.run(sweep_with(second, is_users), "second.zarr", reuse="first.zarr")
    assert cube.attrs["complete"]
    assert_same(cube, ms.run(sweep_with(second, is_users), "fresh.zarr"))
    is_alike = trait in ("v", "k") or trait not in OF_COUNTS
    if is_alike and not is_damaged and max(second["S"]) <= max(first["S"]):
        assert work["simulated"] == len(seeds_in(second) - seeds_in(first))
