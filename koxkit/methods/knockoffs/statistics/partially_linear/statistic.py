"""A statistic from the partially linear Cox model, which sees curves and interactions as well as trends."""

import numpy as np

from koxkit.core import Augmented, Scores
from koxkit.data.arrays import Floats
from koxkit.methods.knockoffs.statistics.bayes import BayesFactor
from koxkit.methods.knockoffs.statistics.partially_linear.search import find_surface
from koxkit.survival.fitting.problem import Problem


class PartiallyLinear(BayesFactor):
    """The Bayes factors of a partially linear model: each feature's trend, its spline as one group, and its products.

    Curves and products of two columns are screened against the lasso's residuals, and those that the evidence favours
    are fitted together with the leading trends. A version's score is the sum of ``log(1 + odds)`` over its terms.
    Where no curve or product is favoured, it is that of `BayesFactor`, whose parameters it also has.

    Examples
    --------
    >>> import numpy as np
    >>> import koxkit
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((400, 8))
    >>> time = rng.exponential(np.exp(-X[:, 0] - X[:, 1] ** 2 / 2))
    >>> recipe = koxkit.Recipe(statistic=PartiallyLinear(alpha="noise"), copies=3)
    >>> result = koxkit.select(X, time=time, event=np.ones(400), recipe=recipe, seed=0)
    >>> result.table.set_index("feature").loc[[0, 1], "shape"].tolist()
    ['trend', 'curve']
    """

    name = "partially-linear"
    sought = ("trend", "curve", "interaction")
    hidden_groups: bool | None = None
    """Whether a run looks for unrecorded groups of patients, such as plates or centres, and adjusts the model for each
    patient's chances of them. Off unless set, and with a sampler whose bound is exact."""

    def describe(self) -> str:
        return (
            f"{super().describe()}, and with each feature's spline, as one group, and products of two features added "
            "where their Bayes factors favoured them"
        )

    def _scores(self, problem: Problem, design: Augmented, coef: Floats) -> Scores:
        surface = find_surface(problem, design, coef)
        by_shape = np.zeros((len(self.sought), len(coef)))
        if surface is None:
            by_shape[0], effects = self.weigh(problem, design, coef)
        else:
            by_shape[0], effects = self._weigh_beside(surface.predictor, problem, design, surface.coef)
            count = len(design.groups)
            firsts = count * np.arange(design.versions)[:, None]
            for bend in surface.bends:
                whole_feature = np.flatnonzero(design.groups == design.groups[bend.column % count])
                scores = by_shape[self.sought.index(bend.term.shape)]
                scores[firsts + whole_feature] += np.logaddexp(0.0, bend.log_odds)[:, None]
        return Scores(by_shape.sum(axis=0), effects, shapes=[self.sought[k] for k in by_shape.argmax(axis=0).tolist()])
