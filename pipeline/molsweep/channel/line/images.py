"""A pulse's early arrivals in closed form: each image of the transmitter gives two erfc terms."""

import math

from molsweep.channel.line.arrival import Geometry
from molsweep.numerics.erfcx import erfcx
from molsweep.support.kernels import inner_kernel

_NEGLIGIBLE = 37.0  # e-folds
_UNDERFLOW = 26.5  # exp(−26.5²)
_LEAST_LEFT = 3e-3  # of the terms' sizes; a smaller difference has lost too many digits

Arrived = tuple[float, float, float]
"""∫f up to some time, as a part that lasts and a part that passes, and the latter's terms' size."""


@inner_kernel
def _image(geometry: Geometry, n: int) -> float:
    """How far off the nth nearest is. Their signs alternate."""
    near, far, _, _ = geometry
    return near + n // 2 * 2 * (near + far) + n % 2 * 2 * far


@inner_kernel
def images_needed(geometry: Geometry, t: float) -> int:
    near, _, D, _ = geometry
    count = 1
    while _image(geometry, count) ** 2 - near**2 < _NEGLIGIBLE * 4 * D * t:
        count += 1
    return count


@inner_kernel
def arrived_by(geometry: Geometry, t: float, images: int) -> Arrived:
    near, _, D, kappa = geometry
    lasting = passing = size = 0.0
    width, travelled = math.sqrt(4 * D * t), 2 * D * kappa * t
    for n in range(images if t > 0 else 0):
        x, sign = _image(geometry, n), 1.0 - 2 * (n % 2)
        ahead, behind = (x - travelled) / width, (x + travelled) / width
        first = second = 0.0
        if abs(ahead) < _UNDERFLOW:
            first = 0.5 * math.erfc(abs(ahead))
            second = 0.5 * math.exp(-ahead * ahead) * erfcx(behind)
        reach = sign * math.exp(kappa * (near - x)) if n else 1.0
        if ahead < 0:
            lasting, first = lasting + reach, -first
        passing += reach * (first + second)
        size += abs(reach) * (abs(first) + second) * min(1 + 2 * behind * abs(ahead), 30.0)
    return lasting, passing, size


@inner_kernel
def between(earlier: Arrived, later: Arrived) -> float:
    """What arrives in between, or NaN if round-off would show in it."""
    lasting = later[0] - earlier[0]
    mass = lasting + (later[1] - earlier[1])
    size = earlier[2] + later[2] + (lasting != 0)
    return mass if mass >= _LEAST_LEFT * size else math.nan
