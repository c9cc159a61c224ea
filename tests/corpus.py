"""One model, written in the many ways that people write one.

Each gives (0.2, 0.8)·rate·(end − start). Changing its "0.2" is an edit.
"""

from pathlib import Path

SPLIT = "np.outer([{0}, 1 - {0}], rate * (end - start))"
PLAIN = f"def model(start, end, *, rate):\n    return {SPLIT.format('0.2')}\n"


def using(top, share="share()"):
    """A model whose share comes from the code at the top of its file."""
    body = f"    s = {share}\n    return {SPLIT.format('s')}\n"
    return f"{top}\n\ndef model(start, end, *, rate):\n{body}"


GENERAL = f"def general(start, end, *, rate, s):\n    return {SPLIT.format('s')}\n"
SCALAR = "    s = 0.2\n    return s * rate * (end - start), (1 - s) * rate * (end - start)\n"
CALL = f"    def {{}}(self, start, end, *, rate):\n        return {SPLIT.format('self.s')}\n"
HELPER = "def share():\n    return 0.2\n"

CORPUS = {
    "plain": PLAIN,
    "lambda": f"model = lambda start, end, rate: {SPLIT.format('0.2')}\n",
    "keywords": using("", "0.2").replace("*, rate", "**p").replace("rate *", "p['rate'] *"),
    "positional only": PLAIN.replace("*, rate", "rate, /"),
    "closure": f"def make(s):\n    return lambda start, end, rate: {SPLIT.format('s')}\n"
    "model = make(0.2)\n",
    "scipy ufunc": using("from scipy.special import erfc, gammaln", "0.2 * erfc(gammaln(1))"),
    "renamed ufuncs": using(
        "from scipy.special import erfcx as f\nfrom numpy import exp", "0.2 * f(0) * exp(0)"
    ),
    "star imports": using("from numpy import *\nfrom scipy.special import *", "0.2 * j0(sin(0))"),
    "frompyfunc": using("share = np.frompyfunc(lambda x: 0.2 * x, 1, 1)", "share(1)"),
    "partial": f"import functools\n{GENERAL}model = functools.partial(general, s=0.2)\n",
    "lru_cache": using(f"import functools\n@functools.lru_cache(maxsize=8)\n{HELPER}"),
    "recursive cache": using(
        "from functools import cache\n@cache\ndef f(n):\n    return f(n - 1) if n else 0.2", "f(3)"
    ),
    "own cache": using("SEEN = {}\ndef share():\n    return SEEN.setdefault('s', 0.2)"),
    "singledispatch": using(
        "from functools import singledispatch\n@singledispatch\ndef f(x):\n    return 0\n"
        "@f.register\ndef _(x: int):\n    return 0.2",
        "f(1)",
    ),
    "decorated": "import functools\ndef noted(f):\n    @functools.wraps(f)\n"
    f"    def g(*a, **k):\n        return f(*a, **k)\n    return g\n@noted\n{PLAIN}",
    "errstate": f"@np.errstate(divide='ignore')\n{PLAIN}",
    "vectorize": f"@np.vectorize\ndef model(start, end, *, rate):\n{SCALAR}",
    "math": "import math\ndef model(start, end, *, rate):\n    rate *= math.erfc(0 * end)\n"
    + SCALAR,
    "if on a time": "def model(start, end, *, rate):\n    if end < 0:\n        return 0, 0\n"
    + SCALAR,
    "lists": "def model(start, end, *, rate):\n    s = 0.2\n"
    "    return [[x * rate * (b - a) for a, b in zip(start, end)] for x in (s, 1 - s)]\n",
    "frame": "import pandas as pd\ndef model(start, end, *, rate):\n"
    f"    return pd.DataFrame({SPLIT.format('0.2')}.T)\n",
    "vectorized helper": using("f = np.vectorize(lambda x: 0.2, otypes=[float])", "f(1)"),
    "njit": f"import numba\n@numba.njit\ndef model(start, end, rate):\n{SCALAR}",
    "cached njit helper": using(f"from numba import njit\n@njit(cache=True)\n{HELPER}"),
    "numba ufunc": using(
        "import numba\n@numba.vectorize(['f8(f8)'])\ndef f(x):\n    return 0.2 * x", "f(1.0)"
    ),
    "frozen distribution": using(
        "from scipy import stats\nlaw = stats.norm(0.2, 1)", "law.median()"
    ),
    "distribution": using(
        "from scipy.stats import levy, uniform", "uniform.cdf(0.2) + levy.cdf(0)"
    ),
    "quad": using("from scipy.integrate import quad", "quad(lambda x: 0.2, 0, 1)[0]"),
    "interp1d of a file": {
        "model.py": using(
            "from pathlib import Path\nfrom scipy.interpolate import interp1d\n"
            "f = interp1d(*np.loadtxt(Path(__file__).with_name('share.txt')))",
            "f(1)",
        ),
        "share.txt": "0 1 2\n0 0.2 1\n",
    },
    "spline of a frame": {
        "model.py": using(
            "import os\nimport pandas as pd\nfrom scipy.interpolate import CubicSpline\n"
            "data = pd.read_csv(os.path.join(os.path.dirname(__file__), 'share.csv'))\n"
            "f = CubicSpline(data.x, data.y)",
            "f(data.x[1])",
        ),
        "share.csv": "x,y\n0,0\n1,0.2\n2,1\n3,1\n",
    },
    "grid interpolator": using(
        "from scipy.interpolate import RegularGridInterpolator as R\nf = R([[0, 1]], [0.2, 1.0])",
        "f([0])[0]",
    ),
    "polynomial": using("f = np.polynomial.Polynomial([0.2, 3])", "f(0)"),
    "lambdify": "import sympy as sp\na, b, r = sp.symbols('start end rate')\ns = 0.2\n"
    "model = sp.lambdify((a, b, r), (s * r * (b - a), (1 - s) * r * (b - a)), 'numpy')\n",
    "lambdified helper": using(
        "import sympy as sp\nx = sp.Dummy()\nf = sp.lambdify(x, 0.2 * sp.erfc(x))", "f(0)"
    ),
    "dataclass": "from __future__ import annotations\nfrom dataclasses import dataclass\n"
    f"@dataclass(frozen=True)\nclass Model:\n    s: float\n{CALL.format('__call__')}"
    "model = Model(0.2)\n",
    "method": f"class Duct:\n    s = 0.2\n{CALL.format('counts')}model = Duct().counts\n",
    "cached property": "from functools import cached_property\nclass Duct:\n    @cached_property\n"
    f"    def s(self):\n        return 0.2\n{CALL.format('__call__')}model = Duct()\n",
    "classmethod": "class Duct:\n    s = 0.2\n    @classmethod\n"
    f"{CALL.format('counts')}model = Duct.counts\n",
    "enum": using("import enum\nclass Share(enum.Enum):\n    LOW = 0.2", "Share.LOW.value"),
    "named tuple": using(
        "from collections import namedtuple\nP = namedtuple('P', 's')\np = P(0.2)", "p.s"
    ),
    "logger and lock": using(
        "import logging, threading\nlog, lock = logging.getLogger('m'), threading.Lock()\n"
        "def share():\n    with lock:\n        log.debug('here')\n        return 0.2"
    ),
    "C library": using(
        "import ctypes\nc = ctypes.CDLL(None)\nc.atof.restype = ctypes.c_double", "c.atof(b'0.2')"
    ),
    "eval": using("S = 0.2\nFORMULA = 'S * np.exp(0)'", "eval(FORMULA)"),
    "globals": using(HELPER, "globals()['sha' + 're']()"),
    "script": f"{PLAIN}if __name__ == '__main__':\n    raise SystemExit(1)\n",
    "module": {"model.py": using("import shares", "shares.share()"), "shares.py": HELPER},
    "late import": {
        "model.py": using("def get():\n    from shares import share\n    return share()", "get()"),
        "shares.py": HELPER,
    },
    "added path": {
        "model.py": using(
            "import os, sys\nsys.path.append(os.path.dirname(__file__) + '/lib')\n"
            "from shares import share"
        ),
        "lib/shares.py": HELPER,
    },
    "relative imports": {
        "duct/flow/model.py": using("from ..shares import share\nfrom . import one", "share()"),
        "duct/__init__.py": "",
        "duct/flow/__init__.py": "one = 1\n",
        "duct/shares.py": HELPER,
    },
    "late relative import": {
        "duct/model.py": using("def get():\n    from . import k\n    return k.share()", "get()"),
        "duct/k.py": HELPER,
    },
    "modules that import each other": {
        "model.py": using("import duct.shares", "duct.shares.share()"),
        "duct/__init__.py": "S = 0.2\n",
        "duct/shares.py": "import duct\ndef share():\n    return duct.S\n",
    },
}


def write(style, folder, share="0.2", remark=""):
    """Gives the model's reference. `remark` goes at both ends of each of its source files."""
    files = CORPUS[style] if isinstance(CORPUS[style], dict) else {"model.py": CORPUS[style]}
    for name, text in files.items():
        if name.endswith("model.py"):
            future, _, rest = text.rpartition("import annotations\n")
            text = f"{future}{_}import numpy as np\n{rest}"
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        text = text.replace("0.2", share)
        path.write_text(f"{remark}{text}{remark}" if name.endswith(".py") else text)
    return f"{Path(folder, next(iter(files)))}:model"
