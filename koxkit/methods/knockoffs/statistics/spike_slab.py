"""The posterior's sampler as a knockoff statistic."""

from typing import Annotated

import numpy as np
from pydantic import Field

from koxkit.core import Augmented, Outcome, Scores, Statistic
from koxkit.core.interfaces import EVERY_DESIGN
from koxkit.core.posterior_sample import presence
from koxkit.core.results.shapes import TREND
from koxkit.data.arrays import Floats, Ints
from koxkit.inference.bayes.chain import Chain
from koxkit.inference.bayes.posterior_model import pilot_fit, posterior_model, problem_of, weight_of_evidence
from koxkit.runtime.limits import MOST_SWEEPS

_DOUBT = 0.02  # added to each probability, so that a column seen once does not win by infinite odds
_LEAST_SHOWN = 0.1  # the inclusion probability from which an effect is given a direction


class SpikeSlab(Statistic):
    """The posterior probability of an effect for each feature and copy, as in the method 'posterior'.

    The prior and the length of the chain affect only power: the guarantee is that of knockoffs.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> recipe = koxkit.Recipe(statistic=SpikeSlab(sweeps=50))
    >>> koxkit.select(X, y, recipe=recipe, seed=0).contrasts.shape
    (1, 6)
    """

    name = "spike-slab"
    supports = EVERY_DESIGN | {"copies"}
    sought = (TREND,)
    citation = "Spector and Fithian (2022), Asymptotically optimal knockoff statistics, arXiv:2212.08766"
    sweeps: Annotated[int, Field(gt=0, le=MOST_SWEEPS)] = 200
    """The length of the chain in each draw, after its warm-up."""

    def describe(self) -> str:
        return f"their inclusion probabilities in a spike-and-slab Cox regression, from {self.sweeps} sweeps of a chain"

    def score(self, design: Augmented, outcome: Outcome, rng: np.random.Generator) -> Scores:
        # Each copy of a feature is a feature of its own.
        count = design.groups.max() + 1
        groups = np.add.outer(count * np.arange(design.versions), design.groups).ravel()
        problem = problem_of(design.X, outcome, len(groups))
        pilot = pilot_fit(problem)
        model = posterior_model(problem, groups, weight_of_evidence(problem, pilot))
        coef = Chain(model, pilot, rng).draws(self.sweeps)

        inclusion = presence(coef, groups).mean(axis=0)[groups]
        scores, effects = np.zeros((2, design.X.shape[1]))
        scores[: len(groups)] = inclusion
        effects[: len(groups)] = coef.mean(axis=0) * (inclusion >= _LEAST_SHOWN)
        return Scores(scores, effects)

    def pool(self, scores: Floats, groups: Ints) -> Floats:
        """Give each feature its score, which every one of its columns holds."""
        return np.bincount(groups, scores) / np.bincount(groups)

    def margin(self, ranked: Floats) -> Floats:
        """Give the log ratio of the best inclusion probability to the mean of the rest."""
        return np.log((ranked[0] + _DOUBT) / (ranked[1:].mean(axis=0) + _DOUBT))
