"""The claims of the paper's Numerical Results, each checked exactly and on the simulated cubes."""

from molsweep.reproduction.claims.min_s import min_s_claims
from molsweep.reproduction.claims.mse import mse_claims
from molsweep.reproduction.claims.signal import signal_claims
from molsweep.reproduction.claims.verdict import Claim

__all__ = ["Claim", "min_s_claims", "mse_claims", "signal_claims"]
