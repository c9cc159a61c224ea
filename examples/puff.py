import numpy as np


def puff(start, end, *, gain, distance, v, D):
    spread = 4 * D * end
    return gain / np.sqrt(np.pi * spread) * np.exp(-((distance - v * end) ** 2) / spread)
