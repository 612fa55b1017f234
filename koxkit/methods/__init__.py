"""The built-in methods. Each may be given to `koxkit.select` by its name, or as an instance with parameters."""

from koxkit.methods.baselines import Lasso, Marginal
from koxkit.methods.modules.method import Modules
from koxkit.methods.posterior import Posterior
from koxkit.methods.recipes import Default, Paper

__all__ = ["Default", "Lasso", "Marginal", "Modules", "Paper", "Posterior"]
