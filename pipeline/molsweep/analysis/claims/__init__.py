"""The claims of the paper's Numerical Results, each checked exactly and on the simulated cubes."""

from molsweep.analysis.claims.min_s import min_s_claims
from molsweep.analysis.claims.mse import mse_claims
from molsweep.analysis.claims.signal import signal_claims
from molsweep.analysis.claims.verdict import Claim

__all__ = ["Claim", "min_s_claims", "mse_claims", "signal_claims"]
