"""`de`: the paper's difference estimation. It solves Ñ2 − Ñ1 = mean(g2 − g1), where ξ cancels.

With a known ratio r of the noise means, Ñ2 − r·Ñ1 takes the difference's place.
"""

from molsweep.estimators.estimator import Estimator
from molsweep.estimators.known import DIFFERENCE
from molsweep.estimators.likelihood import Noise

DE = Estimator(DIFFERENCE, Noise.ANY_SIGN)
