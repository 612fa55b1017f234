"""The seven kinds of component."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator
from scipy import sparse

from koxkit.core.component import Component
from koxkit.core.records import Augmented, Draw, LowRank, Scores, Selection, Simulation, verified
from koxkit.cox.problem import Problem
from koxkit.cox.tuning import Tuning, follow, with_all_rows
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.cohort import Covariates
from koxkit.data.outcome import Outcome
from koxkit.errors import ComponentError, RecipeError


class Sampler(Component):
    """Makes knockoff copies of the covariates. It never sees the outcome.

    It may support "groups", "copies", "adjust" (it conditions on ``covariates.given``) and
    "types" (a copy of a discrete column takes that column's values).
    """

    kind = "sampler"

    @abstractmethod
    def fit(self, covariates: Covariates, copies: int) -> Draw:
        """Do all that depends on the covariates alone, and return a function that draws copies."""

    def assumption(self) -> str:
        """When the copies are valid, and whether exactly: a clause to follow "provided that"."""
        return (
            f"the copies from the {self._label()} are exchangeable with the features (its author gives no conditions)"
        )

    def memory(self, rows: int, columns: int) -> int:
        """About how many bytes `fit` needs beyond a few copies of the data."""
        return 0


class Covariance(Component):
    """Estimates the covariance for a Gaussian sampler."""

    kind = "covariance"

    @abstractmethod
    def estimate(self, values: Floats, basis: sparse.csr_array) -> Floats | LowRank:
        """The positive definite covariance of `values` (patients, columns), whose mean is 0 and mean square 1.

        They are the residuals of the user's columns times `basis`, which only a covariance that is
        known in the user's units has need of.
        """

    def memory(self, columns: int) -> int:
        """About how many bytes a sampler needs to work with the estimate."""
        return 7 * 8 * columns**2


class Construction(Component):
    """Chooses s: a copy's correlation with its original is ``1 - s``.

    Groups need no code here. The sampler first turns each group into uncorrelated directions, and
    a diagonal s on those is block diagonal on the columns. It is given a `LowRank` only if it
    supports "low-rank", and otherwise always a matrix.
    """

    kind = "construction"

    @abstractmethod
    def solve(self, correlation: Floats | LowRank, copies: int) -> Floats:
        """An ``s >= 0`` with ``(copies + 1) / copies * correlation - diag(s)`` positive semidefinite."""


class Statistic(Component):
    """Scores the columns of the augmented design, treating every version of a feature alike.

    Groups and copies are handled here, by `pool` and `margin`. It may also support "adjust",
    "strata", "entry" and "weights".

    Attributes
    ----------
    sees_types
        Whether it could tell a discrete column from a continuous copy, as trees can. If so it is
        refused on discrete columns unless the sampler supports "types".
    """

    kind = "statistic"
    sees_types: ClassVar[bool] = False
    supports = frozenset({"groups", "copies"})

    @abstractmethod
    def score(self, design: Augmented, outcome: Outcome, rng: np.random.Generator) -> Floats | Scores:
        """One score for each column of ``design.X``. Larger is more important."""

    def pool(self, scores: Floats, groups: Ints) -> Floats:
        """One version's score for each feature, from its columns'.

        By default their sum over the root of their number, so that a null feature's contests are no larger
        for having many columns.
        """
        return np.bincount(groups, scores) / np.sqrt(np.bincount(groups))

    def margin(self, ranked: Floats) -> Floats:
        """By how much each winner won, from (versions, features) scores with the best first.

        By default, the best less the mean of the rest.
        """
        return ranked[0] - ranked[1:].mean(axis=0)


class Solver(Component):
    """Solves penalised Cox regressions. It may support "adjust", "strata", "entry" and "weights"."""

    kind = "solver"

    @abstractmethod
    def path(self, problem: Problem, alphas: Floats, subsets: Bools) -> Iterator[Floats]:
        """For each of the falling `alphas`, yield (subsets, columns) coefficients, with exact zeros.

        Each row of `subsets` marks the rows of ``problem.X`` for one fit. The caller may stop early.
        """

    def tune(self, problem: Problem, alphas: Floats, folds: Bools, early_stop: bool, threads: int) -> Tuning:
        """Cross-validate through `path`. `folds` marks training rows, in the order of the input."""
        subsets = with_all_rows(problem, folds)

        def steps() -> Iterator[tuple[Floats, Floats]]:
            for coef in self._checked_path(problem, alphas, subsets):
                used = coef.any(axis=0)
                fits = zip(coef[1:, used] @ problem.X[:, used].T, subsets[1:], strict=True)
                yield coef[0], np.array([problem.loss(eta)[0] - problem.loss(eta, rows)[0] for eta, rows in fits])

        return follow(problem, alphas, steps(), early_stop)

    def _checked_path(self, problem: Problem, alphas: Floats, subsets: Bools) -> Iterator[Floats]:
        """`path`, with the solver named in any fault."""
        shape, count = (len(subsets), problem.X.shape[1]), 0
        with self._blamed():
            for coef in self.path(problem, alphas, subsets):
                count += 1
                yield verified(self, coef, shape, "coefficients by subset and column")
        if count != len(alphas):
            raise ComponentError(f"The {self._label()} yielded {count} fits for {len(alphas)} penalties.")


class Filter(Component):
    """Turns contrasts into a selection. It may support "copies" and "draws".

    A contrast is the margin of a feature's winning version: positive if the original won, negative if
    a copy did, and zero for a tie. Whatever its size, a null feature's is positive with probability
    ``1 / (copies + 1)``.

    Attributes
    ----------
    error_rate
        What it bounds: "fdr", "modified-fdr", "pfer" or "k-fwer".
    level_field
        The name of the field that holds the bound.
    """

    kind = "filter"
    error_rate: ClassVar[Literal["fdr", "modified-fdr", "pfer", "k-fwer"]] = "fdr"
    level_field: ClassVar[str] = "fdr"

    @model_validator(mode="after")
    def _has_a_level(self) -> Self:
        if self.level_field not in type(self).model_fields:
            raise ValueError(f"a field '{self.level_field}' must hold the level, or level_field must name another")
        return self

    @abstractmethod
    def select(self, contrasts: Floats, copies: int) -> Bools | Selection:
        """Which features to report, from (draws, features) contrasts."""

    @property
    def level(self) -> float:
        """The bound on the error rate."""
        return float(getattr(self, self.level_field))

    def at(self, level: float) -> Self:
        """The same filter with another bound."""
        return self.replace(**{self.level_field: level})

    def guarantee(self) -> str:
        """What is bounded, as a clause."""
        what = {
            "fdr": "The false discovery rate",
            "modified-fdr": "The modified false discovery rate, E[false / (selected + 1 / (level * copies))],",
            "pfer": "The expected number of false discoveries",
            "k-fwer": f"The chance of {getattr(self, 'k', 1)} or more false discoveries",
        }
        return f"{what[self.error_rate]} is at most {self.level:g}"

    def _level_grid(self) -> list[float]:
        """The levels that `smallest_levels` searches, falling, with this filter's own among them."""
        levels = np.arange(1, 100) / (10 if self.error_rate == "pfer" else 100)
        return sorted({self.level, *levels.tolist()}, reverse=True)

    def smallest_levels(self, contrasts: Floats, copies: int) -> Floats:
        """For each feature, the smallest level that selects it, or NaN. By default a search over a grid."""
        smallest = np.full(contrasts.shape[1], np.nan)
        for level in self._level_grid():
            with suppress(RecipeError):  # a level that this filter does not allow
                smallest[self.at(level)._checked_select(contrasts, copies).selected] = level
        return smallest

    def _checked_select(self, contrasts: Floats, copies: int) -> Selection:
        """`select`, with the filter named in any fault."""
        with self._blamed():
            answer = self.select(contrasts, copies)
        selection = answer if isinstance(answer, Selection) else Selection(answer)
        verified(self, selection.selected, contrasts.shape[1:], "one boolean a feature")
        if getattr(selection.selected, "dtype", None) != np.bool_:
            raise ComponentError(f"The {self._label()} must return a boolean array, not scores or positions.")
        if selection.e_values is not None:
            verified(self, selection.e_values, contrasts.shape[1:], "one e-value a feature")
        return selection


class Design(Component):
    """Simulates cohorts in which the truth is known."""

    kind = "design"

    @abstractmethod
    def simulate(self, rng: np.random.Generator) -> Simulation:
        """One cohort. All randomness must come from `rng`."""

    def relative_to(self, folder: Path) -> Self:
        """The design with its file names, if it has any, taken from the folder of a study file."""
        return self
