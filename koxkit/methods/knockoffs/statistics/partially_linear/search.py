"""Finds a sparse model of trends, curves and products among the columns of an augmented design.

It starts from the lasso's leading trends. Each round screens terms against the model's residuals, takes or drops them
by their Bayes factors, and refits. The terms are fitted jointly and hardly shrunk, since a null feature that follows
a signal's curve would win with whatever the fit left of it. The terms that a leading column follows are held in the
model throughout, and count for their own columns only if the outcome supports them.
"""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from koxkit.core import Augmented
from koxkit.data.arrays import Floats, Reals, in_parts
from koxkit.methods.knockoffs.statistics.bayes import quadratic_at
from koxkit.methods.knockoffs.statistics.partially_linear.following import followed_terms
from koxkit.methods.knockoffs.statistics.partially_linear.shortlist import Shortlist
from koxkit.methods.knockoffs.statistics.partially_linear.stepwise import Stepwise
from koxkit.methods.knockoffs.statistics.partially_linear.terms import Block, Blocks, Factors, Term
from koxkit.survival.fitting.path import fit_one
from koxkit.survival.fitting.problem import Placed, Problem
from koxkit.survival.fitting.products import combine

# These move the power.
_LEADING = 2.0  # standard errors, from which a coefficient of the lasso is in the first model
_USUAL_DISPERSION = 1.3  # the residuals' sum of squares over the information, up to which it is put down to chance
# These move the level, through how much of a curve the fit leaves.
_ROUNDS = 3
_FAR = 40.0  # the chi-square of a step, from which the model is refitted and the search goes on
_RIDGE = 2.0  # the precision of each coefficient, in events
_TOLERANCE = 0.2  # of the fit's scores, in standard deviations
# This moves the time.
_MOST_LEADERS = 30  # the rest of the lasso's leading trends are refitted as one regressor


class Bend(NamedTuple):
    """One column's part in a curve or an interaction of the model."""

    term: Term
    column: int
    log_odds: Floats  # of the term given the rest of the model, with each of the column's versions in its place


class Surface(NamedTuple):
    """A fitted model that has some curve or interaction."""

    bends: list[Bend]
    predictor: Floats  # their part of the linear predictor
    coef: Floats  # one for each column of the design: the lasso's, but for those that the search refitted or dropped


def _quadratic(problem: Problem, eta: Floats) -> tuple[Floats, Floats]:
    """Give the residuals and each patient's information at a linear predictor, both over any plain overdispersion.

    In Prentice's case-cohort form the residuals vary far more than the information says, so that noise would pass for
    curves.
    """
    residuals, curvature = quadratic_at(problem, problem.loss(eta)[1])
    overdispersion = max(residuals @ residuals / curvature.sum() / _USUAL_DISPERSION, 1.0)
    return residuals / overdispersion, curvature / overdispersion


def _trends(columns: Iterable[int]) -> list[Term]:
    return [Term("trend", (column,)) for column in columns]


def _without(predictor: Floats, residuals: Floats, curvature: Floats) -> Floats:
    """Give the residuals, to first order, of a model that lacks a part of the linear predictor."""
    return residuals + curvature * (predictor - curvature @ predictor / curvature.sum())


def _gram(regressors: list[Reals], residuals: Floats, curvature: Floats) -> tuple[Floats, Floats]:
    """Give the information and the scores of centred regressors, in units where the patients hold 1 in all."""
    count = sum(map(len, regressors))
    roots = np.sqrt(curvature)
    products = np.zeros((count + 2, count + 2))
    for part in in_parts(len(residuals), count):
        extra = np.array([np.ones(len(roots[part])), residuals[part] / curvature[part]])
        weighted = np.concatenate([*(each[:, part] for each in regressors), extra])
        weighted *= roots[part]
        products += weighted @ weighted.T
    total = products[-2, -2]
    products -= np.outer(products[-2], products[-2]) / total
    return products[:count, :count] / total, products[-1, :count] / np.sqrt(total)


def _by_block(coef: Floats, blocks: list[Block]) -> list[Floats]:
    """Divide coefficients among the blocks, and give those that are left over last."""
    return np.split(coef, np.cumsum([len(block.values) for block in blocks]))


class _Search:
    """The state of a search: the model's terms with their coefficients, and its residuals."""

    def __init__(self, problem: Problem, design: Augmented, lasso: Floats) -> None:
        self._problem = problem
        self._lasso = lasso
        columns = problem.X.T
        self._factors = Factors(problem, design)
        self._width = width = self._factors.width
        self._blocks = Blocks(self._factors.values)
        self.shortlist = Shortlist(self._factors, design)

        offset = lasso[width:] @ columns[width:]
        self.without_features = _quadratic(problem, offset)
        sizes = np.abs(lasso[:width]) * np.sqrt(self.without_features[1].sum())
        leading = np.flatnonzero(sizes > _LEADING)
        leading = leading[np.argsort(-sizes[leading], kind="stable")]
        self._first = leading[:_MOST_LEADERS]
        self._rest = leading[_MOST_LEADERS:]
        self.model = {Term("trend", (column,)): lasso[column : column + 1] for column in self._first.tolist()}
        self._always = columns[width:]
        self._always_coef = lasso[width:]
        if len(self._rest):
            rest = np.empty(len(offset))
            combine(columns, self._rest, lasso, rest)
            self._always = np.vstack([self._always, rest / rest.std()], dtype=columns.dtype)
            self._always_coef = np.r_[self._always_coef, rest.std()]
        eta = np.empty(len(offset))
        combine(columns, leading, lasso, eta)
        self.residuals, self.curvature = _quadratic(problem, offset + eta)
        self._weighed: dict[Term, tuple[float, float, float]] = {}
        self._unsupported: set[Term] = set()
        contenders = dict.fromkeys([*self.leaders(), *self.shortlist.could_win(self.residuals, self.curvature)])
        self.followed = followed_terms(self._factors, self._blocks, list(contenders))
        self._of_followers = _trends(chain.from_iterable(self.followed.values()))

    def masked_trends(self) -> list[Term]:
        """Put forward the trends that show once the followers' part of the fit is given back to the residuals."""
        followers = [term for term in self.model if term in self._of_followers]
        if not followers:
            return []
        part = np.sum([self.model[term] @ self._factors.values[list(term.columns)] for term in followers], axis=0)
        return _trends(self.shortlist.could_win(_without(part, self.residuals, self.curvature), self.curvature))

    def _scored(self, terms: Iterable[Term]) -> list[int]:
        """List the columns of features and copies that some terms are made of."""
        return list(dict.fromkeys(column for term in terms for column in term.columns if column < self._width))

    def leaders(self) -> list[int]:
        """List the columns that the model's supported terms are made of, those of the largest terms first."""
        by_size = sorted(self.model, key=lambda term: -float(self.model[term] @ self.model[term]))
        return self._scored(term for term in by_size if term not in self._unsupported)

    def is_bent(self) -> bool:
        return any(term.shape != "trend" for term in self.model)

    def choose(self, candidates: list[Term]) -> float:
        """Take and drop terms, among the candidates, their columns' trends and the model's own.

        The coefficients move to their means under the quadratic likelihood. It returns the chi-square of that move.
        """
        candidates = [*candidates, *self.followed]
        trends = [*_trends(self._scored(candidates)), *self._of_followers]
        terms = list(dict.fromkeys([*self.model, *candidates, *trends]))
        blocks = self._blocks.of(terms)
        information, scores = _gram([*(block.values for block in blocks), self._always], self.residuals, self.curvature)
        unit = np.sqrt(self.curvature.sum())
        coefs = [self.model.get(term, np.zeros(len(block.values))) for term, block in zip(terms, blocks, strict=True)]
        before = unit * np.concatenate([*coefs, self._always_coef])

        log_priors = self.shortlist.log_priors(terms, set(self.leaders()))
        included = np.arange(len(terms)) < len(self.model)
        stepwise = Stepwise(information, scores + information @ before, [block.variances for block in blocks], included)
        held = np.where([term in self.followed for term in terms], np.inf, log_priors)
        # Curves go first: the product of two correlated columns mimics their curves, and would blame a null one.
        is_waiting = ~included & [term.shape == "interaction" and term not in self.followed for term in terms]
        if is_waiting.any():
            stepwise.climb(np.where(is_waiting, -np.inf, held))
        stepwise.climb(held)
        # Beside the term that it follows, a column is a better proxy for its straight correlates than its copies are.
        stepwise.try_without(np.array([term in self._of_followers for term in terms]), held)
        evidence = stepwise.evidence()
        after = stepwise.means()
        *coefs, self._always_coef = _by_block(after / unit, blocks)
        chosen = np.flatnonzero(stepwise.included)
        self.model = {terms[k]: coefs[k] for k in chosen}
        self._weighed = {terms[k]: (log_priors[k], evidence.fit[k], evidence.cost[k]) for k in chosen}
        self._unsupported = {term for term in self.followed if not self._is_supported(term, terms, stepwise)}
        return float((after - before) @ information @ (after - before))

    def _is_supported(self, term: Term, terms: list[Term], stepwise: Stepwise) -> bool:
        """Tell whether a held term has earned its place, and says more than its followers' trends.

        It may have pushed out a follower whose effect is real. So beside them it must pass what they had to beside it.
        """
        log_prior, fit, cost = self._weighed[term]
        if log_prior + fit - cost <= 0:
            return False
        beside = stepwise.evidence_beside([terms.index(Term("trend", (column,))) for column in self.followed[term]])
        place = terms.index(term)
        return bool(self.shortlist.of_trends + beside.fit[place] - beside.cost[place] > 0)

    def settle(self, refit: bool) -> None:
        """Take the model's residuals anew. If `refit`, first maximise its likelihood, with a light ridge penalty."""
        problem = self._problem
        blocks = self._blocks.of(list(self.model))
        regressors = np.concatenate([*(block.values for block in blocks), self._always])
        coef = np.concatenate([*self.model.values(), self._always_coef])
        if refit:
            small = Placed(regressors.T, problem.outcome, ties=problem.ties, l1_ratio=0.0, model=problem.model)
            ridge = _RIDGE * problem.objective.information / problem.outcome.n_events
            coef, _ = fit_one(small, ridge / len(problem.X), coef, _TOLERANCE * problem.objective.score_spread / ridge)
            *coefs, self._always_coef = _by_block(coef, blocks)
            self.model = dict(zip(self.model, coefs, strict=True))
        eta = np.empty(len(problem.X))
        combine(regressors, np.arange(len(coef)), coef, eta)
        self.residuals, self.curvature = _quadratic(problem, eta)

    def _bends_of(self, term: Term, predictor: Floats) -> Iterator[Bend]:
        """Weigh a term, whose part of the linear predictor is given, against those of its columns' other versions.

        A rival has the share of the term's fit that its rough chi-square is of the term's own, and at most all of it.
        """
        log_prior, fit, cost = self._weighed[term]
        curvature = self.curvature
        without_it = _without(predictor, self.residuals, curvature)
        columns = self._scored([term])
        for column in columns[:1] if self._factors.is_within_a_feature(term) else columns:
            chi_squares = self.shortlist.of_rivals(term, column, without_it, curvature)
            own = chi_squares[column * len(chi_squares) // self._width]
            shares = np.divide(chi_squares, own, out=np.ones(len(chi_squares)), where=chi_squares < own)
            yield Bend(term, column, log_prior + shares * fit - cost)

    def surface(self) -> Surface:
        coef = self._lasso.copy()
        coef[self._first] = 0.0
        coef[self._width :] = self._always_coef[: len(coef) - self._width]
        bends: list[Bend] = []
        predictor = np.zeros(len(self.residuals))
        for (term, own), block in zip(self.model.items(), self._blocks.of(list(self.model)), strict=True):
            if term.shape == "trend":
                coef[term.columns[0]] = own[0]
            else:
                part = own @ block.values
                predictor += part
                if term not in self._unsupported:
                    bends += self._bends_of(term, part)
        return Surface(bends, predictor, coef)


def find_surface(problem: Problem, design: Augmented, lasso: Floats) -> Surface | None:
    """Search for curves and interactions beside the lasso's trends. Give None if the evidence is for none."""
    search = _Search(problem, design, lasso)
    shortlist = search.shortlist
    pairs = shortlist.any_pairs(search.leaders(), search.residuals, search.curvature)
    standing = [*shortlist.plain_curves(*search.without_features), *pairs, *search.masked_trends()]
    for _ in range(_ROUNDS):
        candidates = [*standing, *shortlist.beside(search.leaders(), search.residuals, search.curvature)]
        if not search.is_bent() and not search.followed and all(term.shape == "trend" for term in candidates):
            return None
        is_far = search.choose(candidates) > _FAR
        if not search.is_bent():
            return None
        search.settle(refit=is_far)
        if not is_far:
            break
        standing = pairs  # which the curves may have masked, and which are too dear to screen again
    return search.surface()
