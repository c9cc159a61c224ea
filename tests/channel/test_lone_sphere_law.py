"""One sphere in a flow, beside mpmath's inversion of its Bessel series."""

import mpmath as mp
import numpy as np
import pytest
from pytest import approx

from molsweep.channel.scene.arrival import sphere_law
from molsweep.channel.spheres.arrival import UnconvergedError

D, RADIUS, DISTANCE = 79.4, 5, 10


def inverted(v, k, t, power):
    a, r = mp.mpf(v) / (2 * D), DISTANCE + RADIUS
    x, degrees = abs(a) * RADIUS, range(22)
    weights = [(2 * n + 1) * (-mp.sign(a)) ** n * mp.besseli(n + 0.5, x) for n in degrees]

    def outgoing(z):
        values = [1, 1 + 1 / z]
        for n in degrees[1:]:
            values.append(values[-2] + (2 * n + 1) / z * values[-1])
        return [value * mp.exp(-z) / z for value in values]

    def transform(s):
        kappa = mp.sqrt(a * a + (k + s) / D)
        terms = zip(weights, outgoing(kappa * r), outgoing(kappa * RADIUS), strict=False)
        return sum(w * far / near for w, far, near in terms) / s**power

    scale = mp.exp(a * r) * mp.sqrt(mp.pi / (2 * x))
    return float(scale * mp.invertlaplace(transform, t, method="talbot", degree=24))


@pytest.mark.parametrize(("v", "k", "t"), [(6, 0.8, 1.5), (158, 0, 0.09), (-158, 2, 0.09)])
def test_one_sphere_in_a_flow(v, k, t):
    law, window = sphere_law(DISTANCE, RADIUS, v, D, k), (np.zeros(1), np.array([t]))
    assert law.within(*window)[0] == approx(inverted(v, k, t, 1), rel=1e-9, abs=0)
    assert law.accrued(*window)[0] == approx(inverted(v, k, t, 2), rel=1e-9, abs=0)


def test_too_strong_a_flow_is_refused():
    with pytest.raises(UnconvergedError, match="flow is too strong"):
        sphere_law(DISTANCE, RADIUS, 600, D, 0)
