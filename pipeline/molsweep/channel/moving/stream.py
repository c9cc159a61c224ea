"""The rate at which a moving receiver absorbs a steady stream, in closed form.

At a fixed time of arrival, each image's flux is, as a function of the molecule's age a,

    (X − U·a)/√(4πD·a³) · exp(constant − X²/4Da − βa),    β = k + v²/4D,

for an image that is then X away and recedes at U. Its integral over age is two error functions.
They are scaled, and their exponents combined, so that nothing overflows under strong flow.
"""

import math

from molsweep.channel.moving.density import Side, distances, gap_at
from molsweep.numerics.erfcx import erfcx, is_close, mean_and_fall
from molsweep.support.kernels import kernel

_OLDEST = 4.0  # the θ past which under 1e-14 of the molecules are still between the receivers
_MOST_PAIRS = 17  # of images; at that θ the last weighs 1e-26
_NEGLIGIBLE = 1e-14


@kernel
def _exponent(side: Side, t: float, m: int, age: float) -> float:
    """The logarithm of image m's flux, less its powers of age. It is never positive."""
    near, far = distances(side, t - age)
    lead = near + (side.near_speed - side.v) * age
    echo = m * ((m + 1) * near + m * far) * gap_at(side, t)
    return -side.k * age - (lead * lead / 4 + echo) / (side.D * age)


@kernel
def _until(side: Side, t: float, m: int, X: float, U: float, age: float) -> tuple[float, bool]:
    """The integral up to `age`. If that is past the flux's peak, `_whole` is left out of it."""
    width = math.sqrt(4 * side.D * age)
    z, y = X / width, math.sqrt((side.k + side.v**2 / (4 * side.D)) * age)
    weight, is_past = math.exp(_exponent(side, t, m, age)), y > z and not is_close(z, y)
    if weight == 0:
        return 0.0, is_past
    if is_close(z, y):
        mean, fall = mean_and_fall(z, y)
    else:
        ahead, behind = (-erfcx(y - z) if is_past else erfcx(z - y)), erfcx(z + y)
        mean, fall = (ahead + behind) / 2, (ahead - behind) / (2 * y)
    return weight * (mean - U * age / width * fall), is_past


@kernel
def _whole(side: Side, t: float, m: int, X: float, U: float, youngest: float) -> float:
    """The integral over all ages. Its exponent is taken at the peak, where nothing cancels."""
    speed = math.sqrt(side.v**2 + 4 * side.D * side.k)
    age = max(X / speed, youngest)
    overshoot = (speed * age - X) ** 2 / (4 * side.D * age)
    return math.exp(_exponent(side, t, m, age) + overshoot) * (1 - U / speed)


@kernel
def _image(side: Side, t: float, m: int, youngest: float, oldest: float) -> tuple[float, float]:
    """Image m's flux summed over these ages, and the size of the parts that it was made from."""
    near, far = distances(side, t)
    near = near if youngest else max(near, 1e-15 * side.near)  # round-off must not flip its side
    X = near + 2 * m * (near + far)
    U = side.near_speed + 2 * m * (side.near_speed + side.far_speed)
    sign = math.copysign(1.0, X)
    X, U = sign * X, sign * U
    upper, ends_past = _until(side, t, m, X, U, oldest)
    lower, starts_past = _until(side, t, m, X, U, youngest) if youngest else (0.0, False)
    whole = _whole(side, t, m, X, U, youngest) if ends_past and not starts_past else 0.0
    return sign * (whole + upper - lower), abs(whole) + abs(upper) + abs(lower)


@kernel
def _longest_stay(side: Side, t: float) -> float:
    """The age at which θ is `_OLDEST`."""
    gap = gap_at(side, t)
    closing = side.D + _OLDEST * gap * (side.near_speed + side.far_speed)
    return _OLDEST * gap * gap / closing if closing > 0 else math.inf


@kernel
def stream_rate(side: Side, t: float, youngest: float, oldest: float) -> tuple[float, float]:
    """The rate of arrival at these ages over that of emission, and the scale of its round-off."""
    oldest = min(oldest, _longest_stay(side, t))
    if gap_at(side, t) <= 0 or oldest <= youngest:
        return 0.0, 0.0
    rate = size = 0.0
    for pair in range(_MOST_PAIRS):
        direct, direct_size = _image(side, t, pair, youngest, oldest)
        mirrored, mirrored_size = _image(side, t, -pair - 1, youngest, oldest)
        rate, size = rate + direct + mirrored, size + direct_size + mirrored_size
        if abs(direct) + abs(mirrored) <= _NEGLIGIBLE * size:
            break
    return rate, size


@kernel
def captured_share(side: Side, t: float) -> float:
    """This receiver's share of what is emitted once a receiver has passed the transmitter.

    If both have, they share it by how far they have gone, which is continuous in the parameters.
    """
    near, far = distances(side, t)
    return near / (near + min(far, 0.0)) if near < 0 else 0.0
