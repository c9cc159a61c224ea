"""`ml` and `ls`: the best fit to every window of a record, for any set of unknowns.

The emission and the noise enter the means linearly, and `levels` fits them exactly. The other
unknowns set the signal's shape: `scan` tries a `grid` of them, `climb` goes up from its best
nodes, and `fitting` judges the maxima. The shapes come from the model, or from a `table` of it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
