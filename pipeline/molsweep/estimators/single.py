"""`rx1` and `rx2`: maximum likelihood at one receiver that ignores noise, so Ñ_j = mean(g_j)."""

from molsweep.estimators.estimator import MomentEstimator, poisson_deviance
from molsweep.support.arrays import Floats


class SingleReceiver(MomentEstimator):
    def deviance(self, mean1: Floats, mean2: Floats, signal1: Floats, signal2: Floats) -> Floats:
        if self.weights[0]:
            return poisson_deviance(mean1, signal1)
        return poisson_deviance(mean2, signal2)


RX1 = SingleReceiver((1.0, 0.0))
RX2 = SingleReceiver((0.0, 1.0))
