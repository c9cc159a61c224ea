"""`rx1` and `rx2`: maximum likelihood at one receiver that ignores noise, so Ñ_j = mean(g_j)."""

from molsweep.estimators.estimator import Estimator
from molsweep.estimators.likelihood import Noise

RX1 = Estimator((1.0, 0.0), Noise.NONE)
RX2 = Estimator((0.0, 1.0), Noise.NONE)
