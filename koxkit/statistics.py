"""The built-in statistics, and the solver that they use."""

from koxkit.methods.knockoffs.statistics.bayes import BayesFactor
from koxkit.methods.knockoffs.statistics.lasso import LCD, SignedMax
from koxkit.methods.knockoffs.statistics.newton import Newton
from koxkit.methods.knockoffs.statistics.partially_linear.statistic import PartiallyLinear
from koxkit.methods.knockoffs.statistics.spike_slab import SpikeSlab

__all__ = ["LCD", "BayesFactor", "Newton", "PartiallyLinear", "SignedMax", "SpikeSlab"]
