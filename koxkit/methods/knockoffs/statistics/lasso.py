"""Statistics from the lasso on the features and their copies together."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from koxkit.core import Augmented, Outcome, Scores, Solver, Statistic, note
from koxkit.core.interfaces import EVERY_DESIGN, checked_path
from koxkit.core.results.shapes import TREND, Shape
from koxkit.data.arrays import Floats, Ints
from koxkit.data.resampling import balanced_folds
from koxkit.errors import counted
from koxkit.notes import remark
from koxkit.runtime.limits import MOST_REPEATS
from koxkit.survival.fitting.path import default_alphas
from koxkit.survival.fitting.problem import Problem, noise_penalty
from koxkit.survival.fitting.tape import Ties
from koxkit.survival.fitting.tuning import Tuning

_SUPPORTED = EVERY_DESIGN | {"copies", "models"}


def _distinctness(problem: Problem, design: Augmented) -> Floats:
    """Give, for each column, one less the mean correlation among it and its copies. It treats them all alike."""
    count = design.versions
    p = len(design.groups)
    mean = problem.X.T[: count * p].reshape(count, p, -1).mean(axis=0)
    return np.clip((1 - mean**2 @ problem.weights / len(problem.X)) * count / (count - 1), 0.0, 1.0)


class _Lasso(Statistic):
    ties: Ties = "breslow"
    """How tied event times are handled."""
    l1_ratio: Annotated[float, Field(gt=0, le=1)] = 1.0
    """1 is the lasso; less mixes in a ridge penalty."""
    solver: Solver = Field(default="newton")  # type: ignore[assignment]
    """What fits the model."""

    def _problem(self, design: Augmented, outcome: Outcome) -> Problem:
        # With this, a null feature of many columns enters about as seldom as one of a single column.
        by_size = np.sqrt(1 + np.log(np.bincount(design.groups)) / 2)
        factors = np.zeros(design.X.shape[1])
        factors[~design.adjusted] = np.tile(by_size[design.groups], design.versions)
        return design.problem(outcome, ties=self.ties, l1_ratio=self.l1_ratio, penalty_factor=factors)

    def _fits(self, problem: Problem, alphas: Floats) -> Floats:
        """Give the (alphas, columns) coefficients of the fits to all rows."""
        everyone = np.ones((1, len(problem.X)), dtype=bool)
        return np.vstack(list(checked_path(self.solver, problem, alphas, everyone)))


class LCD(_Lasso):
    """The lasso coefficient difference: the size of a feature's coefficient less that of its copies'.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> recipe = koxkit.Recipe(statistic=LCD(cv=5))
    >>> koxkit.select(X, y, recipe=recipe, seed=0).contrasts.shape
    (1, 6)
    """

    name = "lcd"
    sought: ClassVar[tuple[Shape, ...]] = (TREND,)
    supports = _SUPPORTED
    citation = "Li, Yu and Zhao (2023), CoxKnockoff, Stat, doi:10.1002/sta4.607"
    alpha: Literal["cv", "theory", "noise"] | PositiveFloat = "cv"
    """The penalty: a number; "cv", cross-validated; "theory", the paper's rate, constant * sqrt(log(n p) / n);
    or "noise", constant * sqrt(events) / n, which is that many standard deviations of a null column's score."""
    cv: Annotated[int, Field(ge=2, le=MOST_REPEATS)] = 10
    """Folds for cross-validation."""
    early_stop: bool = True
    """Whether cross-validation stops once its curve has clearly passed a minimum."""
    constant: PositiveFloat = 1.0
    """The multiplier for "theory" and "noise"."""
    discount: NonNegativeFloat = 0.0
    """Scores are multiplied by (1 - the correlation among a column and its copies) to this power. Which of
    near-identical ones wins is a coin toss, and this keeps its large margin from setting the threshold."""

    def describe(self) -> str:
        return f"the difference in their absolute coefficients in {self.describe_lasso()}"

    def describe_lasso(self) -> str:
        penalties: dict[str | float, str] = {
            "cv": f"chosen by {self.cv}-fold cross-validation",
            "theory": f"{self.constant:g} * sqrt(log(np) / n)",
            "noise": f"{self.constant:g} * sqrt(events) / n",
        }
        if self.l1_ratio == 1:
            model = "lasso"
        else:
            model = f"elastic net (l1 ratio {self.l1_ratio:g})"
        words = f"a Cox {model} with {self.ties.title()} ties and penalty {penalties.get(self.alpha, self.alpha)}"
        if self.discount:
            words += (
                f", weighted by (1 - the correlation between a feature and its copies) to the power {self.discount:g}"
            )
        return words

    def weigh(self, problem: Problem, design: Augmented, coef: Floats) -> tuple[Floats, Floats]:
        """Give each column's score and effect, from the lasso's coefficients."""
        return np.abs(coef), coef

    def _scores(self, problem: Problem, design: Augmented, coef: Floats) -> Scores:
        return Scores(*self.weigh(problem, design, coef))

    def pool(self, scores: Floats, groups: Ints) -> Floats:
        """Give the Euclidean length of a feature's coefficients. Their sum would grow with each level of mere noise."""
        return np.sqrt(np.bincount(groups, scores**2))

    def _fixed_penalty(self, rule: str | float, problem: Problem, design: Augmented) -> float:
        n = len(problem.X)
        if rule == "theory":
            return self.constant * np.sqrt(np.log(n * len(design.groups)) / n)
        if rule == "noise":
            return self.constant * noise_penalty(problem)
        return float(rule)

    def _tuned(self, problem: Problem, design: Augmented, outcome: Outcome, rng: np.random.Generator) -> Tuning:
        folds = balanced_folds(outcome, self.cv, rng)
        if len(folds) < self.cv:
            note(
                remark(
                    "method",
                    f"With only {counted(len(folds), 'event')}, cross-validation used {len(folds)} folds, not "
                    f"{self.cv}.",
                )
            )
        return self.solver.tune(problem, default_alphas(problem), folds, self.early_stop, design.threads)

    def score(self, design: Augmented, outcome: Outcome, rng: np.random.Generator) -> Scores:
        """Score each column by its absolute coefficient, so that with one copy ``W = |b| - |b of the copy|``."""
        problem = self._problem(design, outcome)
        rule = self.alpha
        if rule == "cv" and outcome.n_events < 2:
            note(
                remark(
                    "method", "A single event cannot be cross-validated, so the penalty was set by the rule 'noise'."
                )
            )
            rule = "noise"
        tuning = None
        if rule == "cv":
            tuning = self._tuned(problem, design, outcome, rng)
            coef = tuning.coef
        else:
            coef = self._fits(problem, np.array([self._fixed_penalty(rule, problem, design)]))[0]
        scores = self._scores(problem, design, coef)
        if self.discount:
            scores.values[~design.adjusted] *= np.tile(_distinctness(problem, design) ** self.discount, design.versions)
        return replace(scores, tuning=tuning)


class SignedMax(_Lasso):
    """The penalty at which a feature or one of its copies first enters the lasso, signed by which did.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> recipe = koxkit.Recipe(statistic=SignedMax(steps=20))
    >>> koxkit.select(X, y, recipe=recipe, seed=0).contrasts.shape
    (1, 6)
    """

    name = "signed-max"
    sought = (TREND,)
    supports = _SUPPORTED
    citation = "Barber and Candès (2015), Annals of Statistics 43, 2055-2085"
    steps: Annotated[int, Field(ge=3, le=MOST_REPEATS)] = 100
    """Penalties on the path. Entry points are interpolated between them."""
    min_ratio: Annotated[float, Field(gt=0, lt=1)] = 0.02
    """Where the path ends, as a share of its first penalty. A column that has not entered scores 0."""

    def score(self, design: Augmented, outcome: Outcome, rng: np.random.Generator) -> Scores:
        """Score each column by the largest penalty at which its coefficient is not zero."""
        problem = self._problem(design, outcome)
        n = len(outcome)
        alphas = default_alphas(problem, self.steps, self.min_ratio)
        path = self._fits(problem, alphas)
        entered = np.flatnonzero((path[1:] != 0).any(axis=0) & ~design.adjusted)
        after = 1 + (path[1:, entered] != 0).argmax(axis=0)
        used = path.any(axis=0)
        residuals = np.array([problem.loss(eta)[1] for eta in path[:, used] @ problem.X[:, used].T])

        # A column's score, less the penalty, passes smoothly through zero where it enters.
        gradient = np.einsum("ji,ij->j", residuals[after - 1], problem.X[:, entered]) / n
        short = np.maximum(self.l1_ratio * alphas[after - 1] - np.abs(gradient), 0.0)
        over = np.abs(path[after, entered]) * problem.objective.information / n
        entry, effects = np.zeros((2, path.shape[1]))
        entry[entered] = alphas[after - 1] + (alphas[after] - alphas[after - 1]) * short / (short + over)
        effects[entered] = np.sign(path[after, entered]) * entry[entered]
        return Scores(entry, effects)

    def pool(self, scores: Floats, groups: Ints) -> Floats:
        first = np.zeros(groups.max() + 1)
        np.maximum.at(first, groups, scores)
        return first

    def margin(self, ranked: Floats) -> Floats:
        return ranked[0]
