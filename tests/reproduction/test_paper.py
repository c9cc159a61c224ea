from html import unescape
from pathlib import Path

import pytest

import molsweep as ms
from molsweep.reproduction.claims import min_s_claims, mse_claims

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def paper(client, tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    return out, ms.paper(out, engine="poisson", seeds=1000, client=client)


def test_paper_writes_everything(paper):
    out, claims = paper
    names = {path.name for path in out.iterdir()}
    assert {f"figure-{n}.{kind}" for n in "2345" for kind in ("png", "pdf", "csv")} <= names
    page = unescape(Path(out, "report.html").read_text("utf-8"))
    assert page.index("DE attains the CRLB") < page.index("<img")
    assert set(claims.figure) == {3, 4, 5} and all(text in page for text in claims.found)


def test_a_claim_fails_on_the_parameters_that_contradict_it(paper):
    claims = paper[1]
    own, others = claims[claims.claim.str.startswith("For k, the minimum S is 1")].itertuples()
    assert own.holds and own.checked_on.startswith("μ = 1000 with k = 0.8;")
    assert not others.holds and "μ = 500 with k = 1.2: still 2 at ξ = 20" in others.found


def test_wrong_simulations_fail_claims_and_noisy_ones_rescue_none(paper):
    cube = ms.open(paper[0] / "paper-mse-poisson.zarr")
    verdicts = [claim.holds for claim in mse_claims(cube)]
    swapped = cube.assign(mse=cube.mse.roll(estimator=1), mse_gap=-cube.mse_gap)
    assert sum(claim.holds for claim in mse_claims(swapped)) <= sum(verdicts) - 4
    for name, judge in (("mse", mse_claims), ("min-s", min_s_claims)):
        cube = ms.open(paper[0] / f"paper-{name}-poisson.zarr")
        noisy = cube.assign(mse_se=100 * cube.mse_se, mse_gap_se=100 * cube.mse_gap_se)
        assert [claim.holds for claim in judge(noisy)] == [claim.holds for claim in judge(cube)]


def test_the_command_prints_each_verdict_with_its_parameters(paper, cli, client):
    out, claims = paper
    where = ("--scheduler", client.scheduler.address)
    printed = cli("paper", "--out", out, "--engine", "poisson", "--seeds", 1000, *where).stdout
    assert all(text in printed for text in claims.checked_on)
    assert printed.count("FAILS") == 4 and "21 of 25 claims hold" in printed
