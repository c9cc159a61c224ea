import os
import subprocess
import sys
import zipfile
from pathlib import Path

from common import ROOT


def test_the_wheel_holds_all_that_it_needs_and_writes_nothing_into_itself(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("site")
    installed = sorted(Path("site").rglob("*"))
    assert {path.name for path in Path("site").glob("*[!o]")} == {
        "molsweep",
        "molsweep_store",
        "molsweep_sweeps",
    }
    script = (
        "import molsweep as ms\n"
        "from molsweep.cli.running import init\n"
        "init()\n"
        "sweep = ms.Sweep.from_file('paper-signal-offset').replace(engine='poisson')\n"
        "ms.run(sweep, 's.zarr', workers=1)\n"
        "print(ms.report('s.zarr'), ms.__file__, ms.bundled_sweeps()['paper-mse'])\n"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    command = [sys.executable, "-B", "-c", script]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.stdout.count(str(tmp_path / "site")) == 2, result.stderr
    assert sorted(Path("site").rglob("*")) == installed
