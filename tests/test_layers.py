import ast

from common import ROOT
from molsweep.channel.parameters import PARAMETERS

PACKAGE = ROOT / "pipeline" / "molsweep"
MAY_NAME = ("channel/", "simulation/", "analysis/paper", "analysis/claims")


def test_only_models_engines_and_the_paper_name_a_channel_parameter():
    found = []
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE).as_posix()
        for node in () if name.startswith(MAY_NAME) else ast.walk(ast.parse(path.read_bytes())):
            words = [getattr(node, field, None) for field in ("attr", "value", "arg")]
            found += [
                (name, word) for word in words if isinstance(word, str) and word in PARAMETERS
            ]
    assert [each for each in found if each[1] != "delta"] == []
