"""What components receive and return."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from koxkit.core.model_kind import Cox, Model
from koxkit.core.posterior_sample import PosteriorSample
from koxkit.data.arrays import Bools, Floats, Ints, Singles
from koxkit.data.cohort import Covariates
from koxkit.data.outcome import Outcome
from koxkit.runtime.setting import Mapper
from koxkit.survival.fitting.problem import Placed, Problem
from koxkit.survival.fitting.tuning import Tuning

Draw = Callable[[np.random.Generator], Floats]
"""A fitted sampler. It returns (copies, patients, columns), or (patients, columns) for one copy,
and may be called from several threads at once."""


@dataclass(frozen=True, eq=False)
class Fitted:
    """A `Draw` that also tells the statistic what was fitted.

    Parameters
    ----------
    draw
        Draws the copies.
    facts
        Named arrays of shape (columns,) or (columns, columns), or functions that return one when asked. Each must hold
        for the columns and their copies alike. Nothing about single patients can, so no other shape is passed on.

    Examples
    --------
    >>> import numpy as np
    >>> fitted = Fitted(lambda rng: rng.standard_normal((1, 50, 2)), facts={"s": np.ones(2)})
    >>> fitted(np.random.default_rng(0)).shape
    (1, 50, 2)
    """

    draw: Draw
    facts: Mapping[str, Floats | Callable[[], Floats]]

    def __call__(self, rng: np.random.Generator) -> Floats:
        return self.draw(rng)


class Strip(NamedTuple):
    """Some whole features of one draw. Strips may be made in any order, and in several threads.

    Parameters
    ----------
    columns
        Their columns.
    make
        Yields (columns, patients): the original, and then each copy. A copy may be written over the one before.

    Examples
    --------
    >>> strip = Strip(np.array([0]), lambda: iter([np.array([[1.0, 2.0]]), np.array([[1.2, 1.7]])]))
    >>> original, copy = strip.make()
    """

    columns: Ints
    make: Callable[[], Iterator[Floats]]


class FittedInStrips(NamedTuple):
    """A fitted sampler that never holds a whole copy.

    Parameters
    ----------
    draw
        ``draw(rng, map, room)`` returns the strips of one draw. Its `map` may use threads. `room` is working memory of
        (columns, patients) in single precision, where a strip's rows are overwritten once it has yielded anything.
    facts
        As for `Fitted`.
    for_imputation
        If given, it copies another imputation of a nearly complete table by the same model, which spares a fit.

    Examples
    --------
    >>> from koxkit.samplers import Gaussian
    >>> rng = np.random.default_rng(0)
    >>> fitted = Gaussian().fit_in_strips(Covariates.plain(rng.standard_normal((50, 3))), 1, np.arange(50))
    >>> [strip.columns.tolist() for strip in fitted.draw(rng, map, np.empty((3, 50), dtype=np.float32))]
    [[0, 1, 2]]
    """

    draw: Callable[[np.random.Generator, Mapper, Singles], list[Strip]]
    facts: Mapping[str, Floats | Callable[[], Floats]]
    for_imputation: "Callable[[Covariates], FittedInStrips] | None" = None


@dataclass(frozen=True, eq=False)
class LowRank:
    """The covariance ``diag(diagonal) + loadings @ loadings.T``.

    Parameters
    ----------
    diagonal
        (columns,) variances that the factors leave.
    loadings
        (columns, rank).

    Examples
    --------
    >>> import numpy as np
    >>> np.asarray(LowRank(np.ones(2), np.array([[1.0], [2.0]]))).tolist()
    [[2.0, 2.0], [2.0, 5.0]]
    """

    diagonal: Floats
    loadings: Floats

    def __len__(self) -> int:
        return len(self.diagonal)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        """``np.asarray`` forms the whole matrix."""
        return np.diag(self.diagonal) + self.loadings @ self.loadings.T


@dataclass(frozen=True, eq=False)
class Augmented:
    """The features and their copies, shuffled so that nothing shows which is the original.

    Parameters
    ----------
    X
        (patients, versions * p + adjusted). Column ``v * p + j`` is version v of column j, and the
        adjusted covariates come last.
    versions
        One more than the number of copies.
    groups
        (p,) the feature of each column within a version.
    threads
        How many threads the statistic may use. Its result must not depend on this.
    fitted
        The facts of the sampler's `Fitted`, if it has any. The Gaussian samplers give "s", one less the correlation
        between a column and a copy, and "correlation", between the columns; both beyond what is conditioned on.
    model
        The survival model of the run. It is Cox's, unless the statistic supports "models".

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.core import Outcome
    >>> outcome = Outcome(time=np.array([2.0, 5.0, 7.0]), event=np.array([True, False, True]))
    >>> design = Augmented(X=np.array([[1.0, 0.8], [2.0, 2.5], [4.0, 3.0]]), versions=2, groups=np.array([0]))
    >>> design.problem(outcome).X.shape
    (3, 2)
    """

    X: Floats
    versions: int
    groups: Ints
    threads: int = 1
    fitted: Mapping[str, Floats] = field(default_factory=dict)
    model: Model = field(default_factory=Cox)

    @property
    def adjusted(self) -> Bools:
        """Which columns of `X` are adjusted for. Models keep them unpenalised."""
        return np.arange(self.X.shape[1]) >= self.versions * len(self.groups)

    def problem(self, outcome: Outcome, **options: Any) -> Problem:
        """The regression of the outcome on `X`, under `model`. The options are those of a `Problem`."""
        return Problem(self.X, outcome, model=self.model, **options)


class Compact(Augmented):
    """A design in single precision, standardised and in risk order, for a statistic that takes one."""

    def problem(self, outcome: Outcome, **options: Any) -> Problem:
        return Placed(self.X, outcome, model=self.model, **options)


@dataclass(frozen=True, eq=False)
class Scores:
    """A statistic's answer, when it has more to say than the scores.

    Parameters
    ----------
    values
        One a column of the augmented design. Larger is more important.
    effects
        One a column: positive where it raises the hazard.
    tuning
        What `Solver.tune` returned, for the plots.
    shapes
        One a column: what most of its score is evidence of, among the shapes that the statistic has `sought`.

    Examples
    --------
    >>> import numpy as np
    >>> coef = np.array([-0.5, 0.1])
    >>> Scores(np.abs(coef), effects=coef).values.tolist()
    [0.5, 0.1]
    """

    values: Floats
    effects: Floats | None = None
    tuning: Tuning | None = None
    _: KW_ONLY
    shapes: Sequence[str] | None = None


@dataclass(frozen=True, eq=False)
class Selection:
    """A filter's answer, when it has more to say than which features it selects.

    Parameters
    ----------
    selected
        One boolean a feature.
    threshold
        The contrast that a feature had to reach, where there is a single one.
    e_values
        One a feature.
    why_empty
        A sentence for the user if nothing is selected.

    Examples
    --------
    >>> import numpy as np
    >>> contrasts = np.array([3.0, -2.0, 1.0])
    >>> Selection(contrasts >= 3, threshold=3.0).selected.tolist()
    [True, False, False]
    """

    selected: Bools
    threshold: float | None = None
    e_values: Floats | None = None
    why_empty: str = ""


@dataclass(frozen=True, eq=False)
class Findings:
    """A method's answer, when it has more to say than which features it selects.

    Parameters
    ----------
    selected
        One boolean a feature.
    evidence
        One finite number a feature, larger where the evidence is stronger; or a dict of such arrays, which become
        columns of the result's table. The first orders that table.
    effects
        One for each column of the covariates: positive where it raises the hazard.
    why_empty
        A sentence for the user if nothing is selected.
    smallest_levels
        For each feature, the least level at which it is selected, or 1 if there is none. With these, a saved result
        can be refiltered.
    assumptions
        Clauses that this cohort's design adds to the method's own `assumption`.
    handling
        Sentences for the methods paragraph, on how the design and any missing values were treated.
    citations
        Sources beyond the method's own.
    diagnostics
        Checks of the method on itself, as JSON can hold them, for ``result.diagnostics``.
    credible_sets
        For each set of features that probably holds an effect: ``{"features": [numbers], "probability": p}``.
    posterior
        The sample of the method 'posterior', from which hazard ratios are then taken without sampling again.
    coefficients
        If the method has fitted a model that should predict in place of a refit: one for each column and then each
        adjusted covariate, in their own units, and zero for the features that are not selected.
    shapes
        For each feature, what its evidence is for: "trend", "curve", "time" (an effect that changes with time),
        "interaction", or "" if that is unclear. The result gives a curve, a time or an interaction no direction.
    sought
        Which of those four shapes the method looked for, so that an empty result can say so.

    Examples
    --------
    >>> import numpy as np
    >>> shares = np.array([0.9, 0.2])
    >>> Findings(selected=shares > 0.5, evidence={"share_picked": shares}).selected.tolist()
    [True, False]
    """

    selected: Bools
    evidence: Floats | Mapping[str, Floats] | None = None
    effects: Floats | None = None
    why_empty: str = ""
    smallest_levels: Floats | None = None
    _: KW_ONLY
    assumptions: Sequence[str] = ()
    handling: str = ""
    citations: Sequence[str] = ()
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    credible_sets: Sequence[dict[str, Any]] = ()
    posterior: PosteriorSample | None = None
    coefficients: Floats | None = None
    shapes: Sequence[str] | None = None
    sought: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Simulation:
    """One simulated cohort.

    Parameters
    ----------
    covariates, outcome
        The data.
    truth
        For each feature, whether it bears on the outcome.
    adjust
        (patients, any) covariates to adjust for. A study puts them in ``covariates.given``, with any entry and strata.
    gaps
        (patients, columns and then adjusted covariates): the cells that methods are to find missing.
    treated
        In a trial, who is in the treated arm. The `truth` is then which features modify the treatment's effect.
    truth_by_risk
        With competing events, what matters depends on the question. This gives the truth for each `Model.risk` that
        the design knows it for: "hazard" and "incidence". A study scores each method against its own model's.
        If `truth` is neither of the two, it alone is used.

    Examples
    --------
    >>> import numpy as np
    >>> from koxkit.studies.designs import AR1
    >>> simulation = AR1(n=50, p=8, signals=2).simulate(np.random.default_rng(0))
    >>> int(simulation.truth.sum())
    2
    """

    covariates: Covariates
    outcome: Outcome
    truth: Bools
    adjust: Floats | None = None
    gaps: Bools | None = None
    treated: Bools | None = None
    _: KW_ONLY
    truth_by_risk: Mapping[str, Bools] = field(default_factory=dict)
