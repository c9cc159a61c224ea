import codecs
from pathlib import Path

import pytest

import molsweep as ms
from common import PAPER, small_sweep

CLEAN = """name = "noise"  # café
engine = "poisson"

[channel]
d1 = 20
d2 = 20
v = 6
D = 79.4
k = 0.8
mu = [500, 1000]
delta = 0.5

[grid]
unknown = ["v", "mu"]
estimator = ["de", "rx2"]
xi = [0, 10]
S = { start = 1, stop = 3 }
seeds = 2000
"""


def saved(text=CLEAN):
    Path("s.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return "s.toml"


def edited(line):
    """The clean file with `line` for the one that has its key, or `old -> new`."""
    old, arrow, new = line.partition(" -> ")
    if not arrow:
        key = line.partition("=")[0]
        old, new = next(each for each in CLEAN.splitlines() if each.startswith(key)), line
    assert old in CLEAN
    return CLEAN.replace(old, new, 1)


def read(text):
    return ms.Sweep.from_file(saved(text)).to_json()


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        edited('d1 = "20 µm"').encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.upper().replace("NOISE", "noise").encode(),
    ],
    ids=["BOM", "UTF-16", "UTF-16 no BOM", "UTF-16 BE", "Windows", "CRLF", "CR", "capitals"],
)
def test_a_file_reads_alike_however_it_was_saved(data):
    assert read(data) == read(CLEAN)


@pytest.mark.parametrize(
    "line",
    [
        *(f'd1 = "{text}"' for text in ("20 um", "20 µm", "20 μm", "20um", "0.02 mm", "2e-5 m")),
        *(f'D = "7.94e-11 {unit}"' for unit in ("m^2/s", "m²/s", "m**2/s", "m2/s", "m^2 s^-1")),
        *(f'k = "{text}"' for text in ("0.8 1/s", "0.8 /s", "0.8 s^-1", "48 1/min", "0.8 Hz")),
        'delta = "500 ms"',
        'v = "0.006 mm/s"',
        'mu = ["500 molecules/s", "1 1/ms"]',
        "xi = -> ξ =",
        "mu = -> μ =",
        "mu = -> µ =",
        "delta = -> δ =",
        'delta = -> "δ" =',
        'unknown = ["V", "μ"]',
        "seeds = 2e3",
        "S = [1.0, 2, 3]",
        "S = { start = 1, stop = 3, num = 3 }",
    ],
)
def test_other_spellings_are_the_same_sweep(line):
    assert read(edited(line)) == read(CLEAN)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("seeds = -> seed =", ["grid.seed", "2000", "Did you mean 'seeds'"]),
        ("seeds = 2000 -> dt = 0.01", ["grid.dt", "belongs in [simulation]"]),
        ("[grid] -> [gird]", ["gird", "Did you mean 'grid'"]),
        ("D = -> d =", ["diffusion coefficient", "separation"]),
        ('unknown = ["d"]', ["diffusion coefficient", "separation"]),
        ("D = 0", ["channel.D = 0", "above 0"]),
        ("k = -0.8", ["channel.k = -0.8", "0 or more"]),
        ("mu = [500, -1]", ["channel.mu = -1", "above 0"]),
        ("S = 0", ["grid.S = 0", "from 1"]),
        ("S = [1, 2.5]", ["grid.S = 2.5", "whole number"]),
        ("xi = []", ["grid.xi = []", "at least one"]),
        ("estimator = []", ["grid.estimator = []", "at least one"]),
        ("S = { start = 5, stop = 1 }", ["grid.S", "empty"]),
        ("xi = [0, 10, 1e1]", ["grid.xi", "repeated label 10", "once"]),
        ('unknown = ["v", "V"]', ["grid.unknown", "repeated label 'v'"]),
        ('mu = [1000, "1 1/ms"]', ["channel.mu", "repeated"]),
        ("v = nan", ["channel.v = nan", "Give a number"]),
        ("xi = [inf]", ["grid.xi = inf", "finite"]),
        ("v = true", ["channel.v = True", "not a number"]),
        ('v = "6 m"', ["channel.v", "wrong dimension", "µm/s"]),
        ('v = "6 florps/s"', ["channel.v", "unknown unit"]),
        ('d1 = "9**9**9 um"', ["channel.d1", "cannot be read"]),
        ("d1 = \"__import__('os').mkdir('ran') um\"", ["channel.d1", "cannot be read"]),
        ('engine = "brownain"', ["Did you mean 'brownian'"]),
        ('estimator = ["DEE"]', ["Did you mean 'de'"]),
        ("v = 6\n -> ", ["channel.v is missing", "µm/s"]),
        ("d1 = 20 -> d1 = 20\nseparation = 40", ["exactly two"]),
        ("d1 = 20 -> separation = 15", ["does not fit"]),
        ("v = 6 -> v = 6\nV = 7", ["channel.v is given twice"]),
        ("k = 0,8", ["not valid TOML", "k = 0,8", "point"]),
        ("seeds = 2000 -> seeds = 2000\n[bounds]\nv = [3, 1]", ["bounds.v", "low < high"]),
        ("S = { start = 1, stop = 1e12 }", ["grid.S", "limit of 100,000"]),
        ("S = 1e12", ["grid.S", "limit"]),
        ("seeds = 1e12", ["grid.seeds", "limit"]),
        ("xi = { start = 0, stop = 1, step = 1e-300 }", ["grid.xi", "limit"]),
        ("mu = 1e20", ["mu = 1e+20", "limit", "Lower"]),
    ],
)
@pytest.mark.parametrize("command", ["plan", "run"])
def test_a_wrong_file_is_refused_before_anything_starts(cli, command, line, words):
    message = cli(command, saved(edited(line)), status=2).stderr
    assert message.count("error:") == 1
    assert all(word in message for word in words), message
    assert [path.name for path in Path().iterdir()] == ["s.toml"]


def test_limits_on_cells_molecules_and_file_size(cli):
    wide = {"start": 1, "stop": 10_000}
    with pytest.raises(ms.InputError, match="limit of 20,000,000"):
        small_sweep(channel={"mu": wide, "v": wide})
    with pytest.raises(ms.InputError, match=r"molecules a seed.*poisson"):
        ms.plan(small_sweep(engine="brownian", channel={"mu": 1e11}))
    assert "4 MiB" in cli("plan", saved(CLEAN + "#" * (4 << 20)), status=2).stderr


@pytest.mark.parametrize("data", [b"", b"\x00\x01\x02binary", b"a = " + b"[" * 5000])
def test_files_that_are_no_sweep(cli, data):
    assert "s.toml" in cli("run", saved(data), status=2).stderr


def test_ranges_give_the_decimals_that_a_user_would_type():
    tenths = small_sweep(grid={"xi": {"start": 0, "stop": 1, "step": 0.1}}).grid.xi
    assert tenths == tuple(i / 10 for i in range(11))
    decades = {"start": 1, "stop": 1000, "num": 4, "scale": "log"}
    assert small_sweep(grid={"S": decades}).grid.S == (1, 10, 100, 1000)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"channel": {"D": 7.94e-11}}, 'D = "7.94e-11 m^2/s"'),
        ({"channel": {"v": 6e-6}}, 'v = "6e-06 m/s"'),
        ({"channel": {"v": [6, 0]}}, "At v = 0: de is blind to k"),
        ({"channel": {"d1": 15, "d2": 25, "k": 2.2}}, "de is ambiguous for k"),
        ({"bounds": {"v": [7, 9]}}, "The true v = 6 lies outside bounds.v"),
        ({"simulation": {"warmup": 0}}, "assume a steady signal"),
        ({"engine": "brownian", "simulation": {"dt": 2}}, "Use dt = 0.2 or less"),
    ],
)
def test_misleading_sweeps_are_warned_of(client, changes, warning):
    sweep = small_sweep(**changes)
    assert any(warning in message for message in ms.plan(sweep).warnings)
    with pytest.warns(ms.MolsweepWarning) as caught:
        ms.run(sweep, "cube.zarr", client=client)
    assert any(warning in str(item.message) for item in caught)


def test_a_sound_sweep_has_no_warning():
    assert ms.plan(small_sweep(channel=PAPER)).warnings == []


@pytest.mark.parametrize("name", ["../../away", "/tmp/away", "..", "s3://away/x", "C:\\away"])
def test_a_name_cannot_steer_output(cli, client, monkeypatch, tmp_path, name):
    folder = tmp_path / "a" / "b"
    folder.mkdir(parents=True)
    monkeypatch.chdir(folder)
    ms.run(small_sweep(name=name), client=client)
    (store,) = folder.iterdir()
    cli("plot", store, "signal")
    assert sorted(path.suffix for path in folder.iterdir()) == [".png", ".zarr"]
    assert [*tmp_path.iterdir(), *folder.parent.iterdir()] == [folder.parent, folder]


def test_init_writes_a_file_that_runs_and_never_overwrites(cli, run):
    cli("init")
    assert run("sweep.toml").attrs["complete"]
    Path("sweep.toml").write_text("mine")
    cli("init", status=2)
    assert Path("sweep.toml").read_text() == "mine"


def test_bundled_sweeps_are_listed_and_valid(cli):
    listing = cli("sweeps").stdout
    assert {"placement", "joint-vs-de", "paper-mse"} <= set(ms.bundled_sweeps())
    for name in ms.bundled_sweeps():
        assert name in listing
        assert ms.Sweep.from_file(name).name == name
