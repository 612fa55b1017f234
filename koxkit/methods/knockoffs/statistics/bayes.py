"""A statistic that ranks features by how surely they, or their copies, have the effect."""

from typing import Literal

import numpy as np
from scipy import special

from koxkit.core import Augmented, Outcome
from koxkit.data.arrays import Floats, Ints
from koxkit.methods.knockoffs.statistics.lasso import LCD
from koxkit.methods.knockoffs.statistics.meanfield import sweep, update_group
from koxkit.methods.knockoffs.statistics.rescaling import rescale
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.fitting.products import combine

# The prior affects only power. These did best on planted signals; a generous prior keeps weak signals in the fit.
_TOTAL_ODDS = 100  # each feature's prior odds of an effect, times the features
_ODDS_PER_SIGNAL = 90.0  # the same if it is learnt, for each plain signal,
_SCEPTICAL_ODDS = 3.0  # which is one that stands under these total odds
_LEAST_ODDS = 70.0
_MOST_ODDS = 400.0
SLAB = 30.0  # the variance of an effect, times the events
_STEPS = (0.8, 0.8, 0.0)  # the last sweep only reads off the evidence
_LEAST_MARGIN = 0.05  # below this log odds, nobody has won
_LEAST_SHOWN = 0.05  # the posterior odds from which an effect is given a direction
_HALVINGS = 8


def _log_sum_exp(values: Floats) -> Floats:
    """Compute ``log(sum(exp(values)))`` down each finite column. SciPy's is slower, and holds the GIL for longer."""
    top = values.max(axis=0)
    return top + np.log(np.exp(values - top).sum(axis=0))


def _learnt_odds(log_factors: Floats) -> float:
    """Estimate the total prior odds, in place of `_TOTAL_ODDS`, from (versions, features) log Bayes factors.

    A lone signal stands out best in a sparse fit. Among many, those that the fit leaves out would blur the rest.
    """
    versions, features = log_factors.shape
    sceptical = _log_sum_exp(log_factors) + np.log(_SCEPTICAL_ODDS / features / versions)
    plain_signals = float(special.expit(sceptical).sum())
    return min(max(_ODDS_PER_SIGNAL * plain_signals, _LEAST_ODDS), _MOST_ODDS)


def quadratic_at(problem: Problem, gradient: Floats) -> tuple[Floats, Floats]:
    """Give each patient's residual and information, both over the dispersion, where the loss has this gradient."""
    inflation = problem.objective.dispersion(-gradient)
    return -gradient / inflation, problem.objective.row_information(-gradient) / inflation


def _log_odds(
    problem: Problem, design: Augmented, start: Floats, learn_prior: bool, beside: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Give each version's posterior log odds of an effect, and its posterior mean, by mean-field sweeps.

    They start from the lasso's coefficients, and each takes the likelihood's quadratic approximation anew. The odds are
    the prior odds times the Bayes factor that `meanfield` gives. `beside` is a fixed part of the linear predictor.
    """
    versions = design.versions
    p = len(design.groups)
    Z = problem.X.T[: versions * p].reshape(versions, p, -1)
    coef = start[: versions * p].reshape(versions, p).copy()
    log_odds = np.empty((versions, p))
    sizes = np.bincount(design.groups)
    log_prior = float(np.log(_TOTAL_ODDS / len(sizes) / versions))
    firsts = np.unique(design.groups, return_index=True)[1]
    grouped = [np.flatnonzero(design.groups == feature) for feature in np.flatnonzero(sizes > 1)]
    order = np.argsort(-np.abs(coef).sum(axis=0), kind="stable")
    single = order[sizes[design.groups[order]] == 1]
    offset = beside + problem.X[:, design.adjusted] @ start[design.adjusted]
    without_features = problem.loss(offset)[0]
    eta = np.empty(len(offset))
    combine(problem.X.T, np.flatnonzero(coef), coef.ravel(), eta)
    in_groups = np.flatnonzero(np.tile(sizes[design.groups] > 1, versions))

    for step in _STEPS:
        # Outliers can make the quadratic overshoot; a fit that is worse than none is pulled back.
        for _ in range(_HALVINGS):
            loss, gradient = problem.loss(offset + eta)
            if loss <= without_features:
                break
            coef /= 2
            eta /= 2
        residuals, curvature = quadratic_at(problem, gradient)
        variance = SLAB / curvature.sum()
        # Groups go first, as the lasso prefers a single column that is merely correlated with one.
        for columns in grouped:
            update_group(Z, columns, log_prior, variance, step, curvature, residuals, coef, log_odds)
        combine(problem.X.T, in_groups, coef.ravel(), eta)
        eta += sweep(Z, single, log_prior, variance, step, curvature, residuals, coef, log_odds)
        if learn_prior:
            total_odds = _learnt_odds(log_odds[:, firsts] - log_prior)
            log_prior = float(np.log(total_odds / len(sizes) / versions))
    return log_odds.ravel(), coef.ravel()


class BayesFactor(LCD):
    """The log odds that the best among a feature and its copies, and not another, is the one with an effect.

    The lasso's fit is refined under a spike-and-slab prior. A narrow win then counts for little however large the
    effect, and a categorical gains nothing from having many levels. The other parameters are those of the lasso.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> recipe = koxkit.Recipe(statistic=BayesFactor(alpha="noise"))
    >>> koxkit.select(X, y, recipe=recipe, seed=0).contrasts.shape
    (1, 6)
    """

    name = "bayes-factor"
    citation = "Spector and Fithian (2022), Asymptotically optimal knockoff statistics, arXiv:2212.08766"
    precision: Literal["double", "single"] | None = None
    """That of the design; double unless set. Single takes a third of the time and of the memory on a large table, and
    solves the lasso to 0.1% of its penalty. Sums stay in double. It applies only with a solver that supports it."""

    ranks: bool | None = None
    """Whether a skewed or heavy-tailed feature may be taken on its normal scores, where they say more of the outcome.
    Off unless set. It applies where the copies have the feature's shape, as with the copula."""
    learn_prior: bool | None = None
    """Whether the prior odds of an effect follow the number of plain signals. Off unless set."""

    def _problem(self, design: Augmented, outcome: Outcome) -> Problem:
        problem = super()._problem(design, outcome)
        if self.ranks:
            rescale(problem, design.versions, len(design.groups))
        return problem

    def takes_compact_design(self) -> bool:
        return self.precision == "single" and "single" in self.solver.supports

    def describe(self) -> str:
        words = f"their Bayes factors in a mean-field spike-and-slab fit, started from {self.describe_lasso()}"
        if self.ranks:
            words += ", with skewed features on normal scores where those said more"
        return words

    def weigh(self, problem: Problem, design: Augmented, coef: Floats) -> tuple[Floats, Floats]:
        return self._weigh_beside(0.0, problem, design, coef)

    def _weigh_beside(
        self, offset: Floats | float, problem: Problem, design: Augmented, coef: Floats
    ) -> tuple[Floats, Floats]:
        """Give each column's score and effect, beside a fixed part of the linear predictor."""
        log_odds, means = _log_odds(problem, design, coef, bool(self.learn_prior), offset)
        scores, effects = np.zeros((2, len(coef)))
        scores[~design.adjusted] = np.logaddexp(0.0, log_odds)
        effects[~design.adjusted] = np.where(log_odds > np.log(_LEAST_SHOWN), means, 0.0)
        return scores, effects

    def pool(self, scores: Floats, groups: Ints) -> Floats:
        """Give each feature its score, which every one of its columns holds."""
        return np.bincount(groups, scores) / np.bincount(groups)

    def margin(self, ranked: Floats) -> Floats:
        """Give the log ratio of the best version's ``1 + odds`` to the mean of the others', or 0 if that is slight."""
        margin = ranked[0] - _log_sum_exp(ranked[1:]) + np.log(len(ranked) - 1)
        return np.where(margin < _LEAST_MARGIN, 0.0, margin)
