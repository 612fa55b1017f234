"""The built-in statistics, and the solver that they use."""

from koxkit.statistics.bayes import BayesFactor
from koxkit.statistics.lasso import LCD, SignedMax
from koxkit.statistics.newton import Newton
from koxkit.statistics.spike_slab import SpikeSlab

__all__ = ["LCD", "BayesFactor", "Newton", "SignedMax", "SpikeSlab"]
