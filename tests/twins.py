"""Slow, obvious forms of the formulas, in high precision or by brute force."""

from dataclasses import asdict

import mpmath as mp
import numpy as np
from scipy import stats

DIGITS = 120


def _values(channel):
    return {name: mp.mpf(value) for name, value in asdict(channel).items()}


def _sides(d1, d2, v):
    return (d1, d2, -v), (d2, d1, v)


def _share(near, far, v, D, k):
    kappa = mp.sqrt(v**2 / (4 * D**2) + k / D)
    ratio = mp.sinh(kappa * far) / mp.sinh(kappa * (near + far)) if kappa else far / (near + far)
    return mp.re(mp.exp(near * v / (2 * D)) * ratio)


def _signal(d1, d2, v, D, k, mu, delta):
    return [mu * delta * _share(*side, D, k) for side in _sides(d1, d2, v)]


@mp.workdps(DIGITS)
def signal(channel):
    return [float(value) for value in _signal(**_values(channel))]


@mp.workdps(400)
def sensitivity(channel, unknown):
    values, step = _values(channel), mp.mpf(10) ** -60

    def at(shift):
        moved = {unknown: values[unknown] + shift} | (
            {"d1": values["d1"] - shift} if unknown == "d2" else {}
        )
        return _signal(**values | moved)

    return [float((up - down) / (2 * step)) for up, down in zip(at(step), at(-step), strict=True)]


@mp.workdps(DIGITS)
def absorbed(channel, t):
    values, t = _values(channel), mp.mpf(t)
    D, k, d = values["D"], values["k"], values["d1"] + values["d2"]
    series = _by_images if D * t / d**2 < 5 else _by_modes
    sides = _sides(values["d1"], values["d2"], values["v"])
    return [float(values["mu"] * series(*side, D, k, t)) for side in sides]


def _by_images(near, far, v, D, k, t):
    kappa = mp.sqrt(v**2 / (4 * D**2) + k / D) or mp.mpf(10) ** -40

    def term(x):
        z, w = x / mp.sqrt(4 * D * t), kappa * mp.sqrt(D * t)
        parts = (
            (t + s * x / (2 * D * kappa)) * mp.exp(s * x * kappa) * mp.erfc(z + s * w)
            for s in (1, -1)
        )
        return sum(parts) / 2

    shifts = [2 * n * (near + far) for n in range(25)]
    return mp.exp(near * v / (2 * D)) * sum(
        term(near + x) - term(near + 2 * far + x) for x in shifts
    )


def _by_modes(near, far, v, D, k, t):
    d = near + far
    total = _share(near, far, v, D, k) * t + mp.diff(lambda s: _share(near, far, v, D, k + s), 0)
    for n in range(1, 6):
        rate = k + v**2 / (4 * D) + D * (n * mp.pi / d) ** 2
        weight = 2 * mp.pi * D * n / d**2 * mp.sin(n * mp.pi * near / d)
        total += weight * mp.exp(near * v / (2 * D) - rate * t) / rate**2
    return total


@mp.workdps(40)
def skellam_information(mean1, mean2, gamma1, gamma2):
    """Σ (∂p/∂ε)²/p, with the law from Miller's recurrence for Bessel functions."""
    a, b = mp.mpf(mean1), mp.mpf(mean2)
    reach = int(14 * mp.sqrt(a + b)) + 60
    first, last = int(b - a) - reach, int(b - a) + reach
    z, top = 2 * mp.sqrt(a * b), max(abs(first), abs(last)) + 2
    bessel = {top + reach + 1: mp.mpf(0), top + reach: mp.mpf(1)}
    for n in range(top + reach, 0, -1):
        bessel[n - 1] = 2 * n / z * bessel[n] + bessel[n + 1]
    p = {n: (b / a) ** (mp.mpf(n) / 2) * bessel[abs(n)] for n in range(first - 1, last + 2)}
    slopes = {
        n: gamma2 * (p[n - 1] - p[n]) + gamma1 * (p[n + 1] - p[n]) for n in range(first, last + 1)
    }
    return float(sum(slope**2 / p[n] for n, slope in slopes.items()) / sum(p.values()))


def poisson_mass(mean):
    values = np.arange(max(0, int(mean - 9 * mean**0.5)), int(mean + 9 * mean**0.5) + 25)
    return values, stats.poisson.pmf(values, mean)
