"""The kinds of component that are parts of a knockoff recipe, and designs."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator
from scipy import sparse

from koxkit.core.component import Component, label_of
from koxkit.core.error_rates import bound
from koxkit.core.guards import blamed, verified, verified_choice
from koxkit.core.method_kind import Method
from koxkit.core.records import Augmented, Draw, FittedInStrips, LowRank, Scores, Selection, Simulation
from koxkit.core.results.shapes import Shape
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.cohort import Covariates
from koxkit.data.outcome import Outcome
from koxkit.errors import ComponentError, RecipeError
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.fitting.tuning import Tuning, follow, with_all_rows

EVERY_DESIGN = frozenset({"groups", "adjust", "strata", "entry", "weights"})
DEPENDENT_ROWS = frozenset({"patients", "clusters"})


def _forget_inherited(cls: type[Component], replaced: str, claims: set[str]) -> None:
    """Some claims are about one method's code. A subclass that replaces it must make them again."""
    if replaced in vars(cls) and "supports" not in vars(cls):
        cls.supports = frozenset(cls.supports) - claims


class Sampler(Component):
    """Makes knockoff copies of the covariates. It never sees the outcome.

    It may support "groups", "copies", "adjust" (it conditions on ``covariates.given``) and
    "types" (a copy of a discrete column takes that column's values). With "strips" it defines `fit_in_strips`.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.core import Covariates
    >>> covariates = Covariates.plain(np.random.default_rng(0).standard_normal((100, 4)))
    >>> class Independent(Sampler):
    ...     def fit(self, covariates, copies):
    ...         X = covariates.values
    ...         return lambda rng: rng.normal(X.mean(axis=0), X.std(axis=0), X.shape)
    >>> Independent().fit(covariates, copies=1)(np.random.default_rng(1)).shape
    (100, 4)
    """

    kind = "sampler"

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        latest = next(vars(base) for base in cls.__mro__ if {"fit", "fit_in_strips"} & vars(base).keys())
        if "strips" in cls.supports and "fit_in_strips" not in latest:  # the inherited strips are another sampler's
            cls.supports = frozenset(cls.supports) - {"strips"}

    @abstractmethod
    def fit(self, covariates: Covariates, copies: int) -> Draw:
        """Do all that depends on the covariates alone.

        Parameters
        ----------
        covariates
            They are complete, and carry no case weights.
        copies
            How many of each feature a draw must hold.

        Returns
        -------
        callable or Fitted
            From a generator to (copies, patients, columns), in the user's units. For one copy, (patients, columns) will
            do.
        """

    def fit_in_strips(self, covariates: Covariates, copies: int, order: Ints) -> FittedInStrips:
        """The law of `fit`, a few columns at a time and with the patients in the given order, for large tables.

        A subclass that replaces `fit` and not this loses the claim "strips".
        """
        raise NotImplementedError

    def assumption(self) -> str:
        """When the copies are valid, and whether exactly: a clause to follow "It assumes that"."""
        return (
            f"the copies from the {label_of(self)} are exchangeable with the features (its author gives no conditions)"
        )

    def memory(self, rows: int, columns: int) -> int:
        """About how many bytes `fit` needs beyond a few copies of the data."""
        return 0


class Covariance(Component):
    """Estimates the covariance for a Gaussian sampler.

    Examples
    --------
    >>> import numpy as np
    >>> class Ridged(Covariance):
    ...     def estimate(self, values, basis):
    ...         return 0.9 * values.T @ values / len(values) + 0.1 * np.eye(values.shape[1])
    >>> from koxkit.samplers import Gaussian
    >>> Gaussian(covariance=Ridged()).covariance.name
    'Ridged'
    """

    kind = "covariance"

    @abstractmethod
    def estimate(self, values: Floats, basis: sparse.csr_array) -> Floats | LowRank:
        """Estimate it.

        Parameters
        ----------
        values
            (patients, columns), with a mean of 0 and a mean square of 1.
        basis
            `values` are the residuals of the user's columns times this. Only a covariance that is known in the user's
            units has need of it.

        Returns
        -------
        numpy.ndarray or LowRank
            The covariance of `values`, which must be positive definite.
        """

    def memory(self, columns: int) -> int:
        """About how many bytes a sampler needs to work with the estimate."""
        return 7 * 8 * columns**2


class Construction(Component):
    """Chooses s: a copy's correlation with its original is ``1 - s``.

    Groups need no code here. The sampler first turns each group into uncorrelated directions, and
    a diagonal s on those is block diagonal on the columns. It is given a `LowRank` only if it
    supports "low-rank", and otherwise always a matrix.

    Examples
    --------
    >>> import numpy as np
    >>> class Half(Construction):
    ...     def solve(self, correlation, copies):
    ...         return np.full(len(correlation), np.linalg.eigvalsh(correlation)[0] / 2)
    >>> Half().solve(np.eye(2), copies=1).tolist()
    [0.5, 0.5]
    """

    kind = "construction"

    @abstractmethod
    def solve(self, correlation: Floats | LowRank, copies: int) -> Floats:
        """Choose s.

        Parameters
        ----------
        correlation
            Of the columns.
        copies
            How many of each column are to be drawn.

        Returns
        -------
        numpy.ndarray
            An ``s >= 0`` with ``(copies + 1) / copies * correlation - diag(s)`` positive semidefinite.
        """


class Statistic(Component):
    """Scores the columns of the augmented design, treating a feature and its knockoff copies alike.

    Groups and copies are handled here, by `pool` and `margin`. It may also support "adjust",
    "strata", "entry" and "weights"; and "models", if it fits ``design.model``.

    Attributes
    ----------
    sees_types
        Whether it could tell a discrete column from a continuous copy, as trees can. If so it is
        refused on discrete columns unless the sampler supports "types".
    sought
        The shapes of effect that it looks for, among "trend", "curve", "time" and "interaction"; or none, if it does
        not say. With several, its `Scores` should name each column's.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.core import Outcome
    >>> outcome = Outcome(time=np.array([2.0, 5.0, 7.0]), event=np.array([True, False, True]))
    >>> from koxkit.core import Augmented
    >>> class Correlation(Statistic):
    ...     def score(self, design, outcome, rng):
    ...         return np.abs(np.corrcoef(design.X.T, outcome.time)[-1, :-1])
    >>> design = Augmented(X=np.array([[2.0, 3.0], [5.0, 1.0], [7.0, 3.0]]), versions=2, groups=np.array([0]))
    >>> Correlation().score(design, outcome, np.random.default_rng(0)).round(1).tolist()
    [1.0, 0.1]
    """

    kind = "statistic"
    sees_types: ClassVar[bool] = False
    sought: ClassVar[tuple[Shape, ...]] = ()
    supports = frozenset({"groups", "copies"})

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        _forget_inherited(cls, "score", {"models"})
        if "score" in vars(cls) and "sought" not in vars(cls):  # what it inherits is about another's code
            cls.sought = ()

    @abstractmethod
    def score(self, design: Augmented, outcome: Outcome, rng: np.random.Generator) -> Floats | Scores:
        """Score the features and their copies alike.

        Parameters
        ----------
        design
            The features, shuffled among their copies.
        outcome
            Of the same rows.
        rng
            The source of all randomness.

        Returns
        -------
        numpy.ndarray or Scores
            One score for each column of ``design.X``. Larger is more important.
        """

    def takes_compact_design(self) -> bool:
        """Whether ``design.X`` may be in single precision, standardised, and in the row order of a `Problem`.

        That saves most of the time and memory of a large run. ``design.problem`` then copies nothing.
        """
        return False

    def pool(self, scores: Floats, groups: Ints) -> Floats:
        """The score of each feature, or of one copy of each, from its columns'.

        By default their sum over the root of their number, so that a null feature's contrasts are no larger
        for having many columns.
        """
        return np.bincount(groups, scores) / np.sqrt(np.bincount(groups))

    def margin(self, ranked: Floats) -> Floats:
        """By how much each winner won, from (versions, features) scores with the best first.

        By default, the best less the mean of the rest.
        """
        return ranked[0] - ranked[1:].mean(axis=0)


class Solver(Component):
    """Solves penalised regressions.

    It may support "adjust", "strata", "entry" and "weights"; "models", if it minimises ``problem.loss`` whatever that
    is; and "single", if ``problem.X`` may be in single precision.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.statistics import LCD, Newton
    >>> class Counting(Newton):
    ...     def path(self, problem, alphas, subsets):
    ...         print(len(alphas), "penalties")
    ...         yield from super().path(problem, alphas, subsets)
    >>> LCD(solver=Counting()).solver.name
    'Counting'
    """

    kind = "solver"

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        _forget_inherited(cls, "path", {"models", "single"})

    @abstractmethod
    def path(self, problem: Problem, alphas: Floats, subsets: Bools) -> Iterator[Floats]:
        """Follow the penalties down. The caller may stop early.

        Parameters
        ----------
        problem
            What to minimise.
        alphas
            The penalties, falling.
        subsets
            Each row marks the rows of ``problem.X`` for one fit.

        Yields
        ------
        numpy.ndarray
            For each penalty, (subsets, columns) coefficients, with exact zeros.
        """

    def tune(self, problem: Problem, alphas: Floats, folds: Bools, early_stop: bool, threads: int) -> Tuning:
        """Cross-validate through `path`. `folds` marks training rows, in the order of the input."""
        subsets = with_all_rows(problem, folds)

        def steps() -> Iterator[tuple[Floats, Floats]]:
            for coef in checked_path(self, problem, alphas, subsets):
                used = coef.any(axis=0)
                predictors = coef[1:, used] @ problem.X[:, used].T
                held_out = [
                    problem.loss(eta)[0] - problem.loss(eta, rows)[0]
                    for eta, rows in zip(predictors, subsets[1:], strict=True)
                ]
                yield coef[0], np.array(held_out)

        return follow(problem, alphas, steps(), early_stop)


class Filter(Component):
    """Turns contrasts into a selection. It may support "copies" and "draws".

    A contrast is the margin of the winner among a feature and its copies: positive if the original won, negative if
    a copy did, and zero for a tie. Whatever its size, a null feature's is positive with probability
    ``1 / (copies + 1)``.

    Attributes
    ----------
    error_rate
        What it bounds: "fdr", "modified-fdr", "pfer" or "k-fwer".
    level_field
        The name of the field that holds the bound.

    Examples
    --------
    >>> import numpy as np
    >>> class AboveEveryCopy(Filter):
    ...     error_rate = "pfer"
    ...     level_field = "pfer"
    ...     pfer: float = 1.0
    ...     def select(self, contrasts, copies):
    ...         return contrasts[0] > max(0.0, -contrasts[0].min())
    >>> AboveEveryCopy().select(np.array([[3.0, -2.0, 1.0]]), copies=1).tolist()
    [True, False, False]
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
        """Which features to report.

        Parameters
        ----------
        contrasts
            (draws, features).
        copies
            How many of each feature competed in a draw.

        Returns
        -------
        numpy.ndarray or Selection
            One boolean a feature, or that with more.
        """

    @property
    def level(self) -> float:
        """The bound on the error rate."""
        return float(getattr(self, self.level_field))

    def at(self, level: float) -> Self:
        """The same filter with another bound."""
        return self.replace(**{self.level_field: level})

    def guarantee(self) -> str:
        """What is bounded, as a clause."""
        return claim(self)

    def smallest_levels(self, contrasts: Floats, copies: int) -> Floats:
        """For each feature, the smallest level that selects it, or NaN. By default a search over a grid."""
        smallest = np.full(contrasts.shape[1], np.nan)
        for level in level_grid(self):
            with suppress(RecipeError):  # a level that this filter does not allow
                smallest[checked_select(self.at(level), contrasts, copies).selected] = level
        return smallest


class Design(Component):
    """Simulates cohorts in which the truth is known.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.core import Covariates, Outcome, Simulation
    >>> class OneSignal(Design):
    ...     def simulate(self, rng):
    ...         X = rng.standard_normal((100, 3))
    ...         outcome = Outcome(time=rng.exponential(np.exp(-X[:, 0])), event=np.ones(100, dtype=bool))
    ...         return Simulation(Covariates.plain(X), outcome, truth=np.array([True, False, False]))
    >>> OneSignal().simulate(np.random.default_rng(0)).outcome.n_events
    100
    """

    kind = "design"

    @abstractmethod
    def simulate(self, rng: np.random.Generator) -> Simulation:
        """Make one cohort.

        Parameters
        ----------
        rng
            The source of all randomness.

        Returns
        -------
        Simulation
        """

    def relative_to(self, folder: Path) -> Self:
        """The design with its file names, if it has any, taken from the folder of a study file."""
        return self


def claim(component: Method | Filter) -> str:
    """What a method or a filter bounds, as a clause."""
    if component.error_rate is None:
        return f"None. The {label_of(component)} guarantees nothing, so any share of its selection may be false"
    return bound(component.error_rate, component.level, getattr(component, "k", 1))


def checked_path(solver: Solver, problem: Problem, alphas: Floats, subsets: Bools) -> Iterator[Floats]:
    """`Solver.path`, with the solver named in any fault."""
    shape = len(subsets), problem.X.shape[1]
    count = 0
    with blamed(solver):
        for coef in solver.path(problem, alphas, subsets):
            count += 1
            yield verified(solver, coef, shape, "coefficients by subset and column")
    if count != len(alphas):
        raise ComponentError(f"The {label_of(solver)} yielded {count} fits for {len(alphas)} penalties.")


def checked_select(rule: Filter, contrasts: Floats, copies: int) -> Selection:
    """`Filter.select`, with the filter named in any fault."""
    with blamed(rule):
        answer = rule.select(contrasts, copies)
    selection = answer if isinstance(answer, Selection) else Selection(answer)
    verified_choice(rule, selection.selected, contrasts.shape[1])
    if selection.e_values is not None:
        verified(rule, selection.e_values, contrasts.shape[1:], "one e-value a feature")
    return selection


def level_grid(rule: Filter) -> list[float]:
    """The levels that `Filter.smallest_levels` searches, falling, with the filter's own among them."""
    steps_in_one = 10 if rule.error_rate == "pfer" else 100
    levels = np.arange(1, 100) / steps_in_one
    return sorted({rule.level, *levels.tolist()}, reverse=True)
