import ast

from common import ROOT
from molsweep.channel.parameters import PARAMETERS

PACKAGE = ROOT / "pipeline" / "molsweep"
MAY_NAME = ("channel/", "simulation/", "reproduction/", "numerics/")  # numerics lies below channel
NAMES = PARAMETERS.keys() - {"delta"}


def parameters_named(source):
    """As an attribute, a keyword of a channel, or text that is no option's metavar or marker."""
    nodes = list(ast.walk(ast.parse(source)))
    words, decoration = [], []
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        function = getattr(call.func, "attr", None) or getattr(call.func, "id", None)
        words += [each.arg for each in call.keywords if function in ("Channel", "replace", "sel")]
        decoration += [each.value for each in call.keywords if each.arg in ("metavar", "marker")]
        decoration += call.args if function in ("text_option", "draw") else []
    words += [node.attr for node in nodes if isinstance(node, ast.Attribute)]
    words += [n.value for n in nodes if isinstance(n, ast.Constant) and n not in decoration]
    return NAMES.intersection(words)


def test_only_models_engines_and_the_paper_name_a_channel_parameter():
    assert parameters_named("c.replace(mu=c.v).value('k'); c.delta") == {"mu", "v", "k"}
    paths = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    found = {name: parameters_named(path.read_bytes()) for name, path in paths.items()}
    assert {k: names for k, names in found.items() if names and not k.startswith(MAY_NAME)} == {}
