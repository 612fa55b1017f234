"""A statistic from the partially linear Cox model, which sees curves and interactions as well as trends."""

from collections.abc import Iterator

import numpy as np

from koxkit.core import Augmented, Scores
from koxkit.data.arrays import Floats, Ints
from koxkit.methods.knockoffs.statistics.bayes import BayesFactor
from koxkit.methods.knockoffs.statistics.partially_linear.screening import of_powers, of_products
from koxkit.methods.knockoffs.statistics.partially_linear.search import Bend, Surface, find_surface
from koxkit.survival.fitting.problem import Problem


def _rivals(problem: Problem, design: Augmented, surface: Surface, bend: Bend) -> Iterator[tuple[int, Floats]]:
    """Yield each column of a term, with the log odds of that term when each version in turn stands in its place.

    A rival has the share of the term's fit that its rough chi-square is of the column's own, and at most all of it.
    """
    Z = problem.X.T
    count = len(design.groups)
    curvature = surface.curvature
    without_it = surface.residuals + curvature * (bend.predictor - curvature @ bend.predictor / curvature.sum())
    for column in bend.term.columns:
        own, place = divmod(column, count)
        versions = Z[place + count * np.arange(design.versions)]
        if partners := [other for other in bend.term.columns if other != column]:
            (chi_squares,) = of_products(versions, Z[partners], without_it, curvature)
        else:
            chi_squares = of_powers(versions, without_it, curvature)[1:].sum(axis=0)
        shares = np.divide(
            chi_squares, chi_squares[own], out=np.ones(len(versions)), where=chi_squares < chi_squares[own]
        )
        yield place, bend.log_prior + shares * bend.fit - bend.cost


class PartiallyLinear(BayesFactor):
    """The Bayes factors of a partially linear model: each feature's trend, its spline as one group, and its products.

    Curves and products of two columns are screened against the lasso's residuals, and those that the evidence favours
    are fitted together with the leading trends. A version's score is the sum of ``log(1 + odds)`` over its terms.
    Where no curve or product is favoured, it is that of `BayesFactor`, whose parameters it has.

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
            offset = np.sum([bend.predictor for bend in surface.bends], axis=0)
            by_shape[0], effects = self._weigh_beside(offset, problem, design, surface.coef)
            firsts: Ints = len(design.groups) * np.arange(design.versions)[:, None]
            for bend in surface.bends:
                scores = by_shape[self.sought.index(bend.term.shape)]
                for place, log_odds in _rivals(problem, design, surface, bend):
                    whole_feature = np.flatnonzero(design.groups == design.groups[place])
                    scores[firsts + whole_feature] += np.logaddexp(0.0, log_odds)[:, None]
        return Scores(by_shape.sum(axis=0), effects, shapes=[self.sought[k] for k in by_shape.argmax(axis=0).tolist()])
