"""The kinds of component that are parts of a conditional test, and what they exchange."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from koxkit.core.component import Component, label_of
from koxkit.core.model_kind import Model
from koxkit.data.arrays import Floats, Ints
from koxkit.data.cohort import Cohort, Covariates


@dataclass(frozen=True, eq=False)
class FeatureLaw:
    """The law of one feature given all the others, in the user's units.

    Parameters
    ----------
    fitted
        (patients, the feature's columns): its mean given the others. For one column, (patients,) will do.
    draw
        If given, ``draw(rng, count)`` returns (count, patients, the feature's columns) independent draws from the law.
        For one column, (count, patients) will do. The test then resamples.
    regressors
        How many coefficients of `fitted` were estimated on these same patients, with the intercept and those of
        ``covariates.given``. A test without draws loses so many degrees of freedom.

    Examples
    --------
    >>> import numpy as np
    >>> mean = np.zeros(50)
    >>> law = FeatureLaw(mean, lambda rng, count: mean + rng.standard_normal((count, 50)))
    >>> law.draw(np.random.default_rng(0), 3).shape
    (3, 50)
    """

    fitted: Floats
    draw: Callable[[np.random.Generator, int], Floats] | None = None
    _: KW_ONLY
    regressors: int = 0


@dataclass(frozen=True, eq=False)
class Advice:
    """What a guide says for the test of one feature. None of it may depend on the feature's own values.

    Parameters
    ----------
    residuals
        One a patient: how much sooner the event came than the other features predict. The score is their sum of
        products with the feature's residuals.
    weight
        The feature's claim on the level, beside the other features' weights. It must be positive.
    rising
        The share of the level that goes to a rising hazard, between 0 and 1. The rest goes to a falling one.
    others
        How many other features probably have an effect.
    risk
        The linear predictor behind the residuals. A test without draws lets the feature's spread vary with it, and
        the score test of dependent rows is taken at it. By default it is zero.
    terms
        (patients, any): curves or products of the other features that the outcome follows. `guided` clears the
        feature's residuals and the outcome's of them.
    shares
        How `guided` divides the feature's level among "trend", "curve", "time" and "interaction", on any scale. The
        trend must have some. By default it has most.
    statistic
        If given, it stands in for the score. It takes (patients, the feature's columns) of real or redrawn values, and
        returns a number that is larger where they bear more on the outcome. The conditional must draw.

    Examples
    --------
    >>> import numpy as np
    >>> residuals = np.array([0.5, -1.0, 0.5])
    >>> advice = Advice(residuals, statistic=lambda values: abs(values[:, 0] ** 2 @ residuals))
    >>> float(advice.statistic(np.array([[-2.0], [0.0], [2.0]])))
    4.0
    """

    residuals: Floats
    _: KW_ONLY
    weight: float = 1.0
    rising: float = 0.5
    others: int = 0
    risk: Floats | None = None
    terms: Floats | None = None
    shares: Mapping[str, float] | None = None
    statistic: Callable[[Floats], float] | None = None


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a correction is given, with one number for each feature.

    Parameters
    ----------
    p_values
        Uniform or larger for a null feature.
    weights
        The features' claims on the level, on any scale. One that could not be tested has 0, and a p-value of 1.
    others
        How many other features the guide expects to have an effect.

    Examples
    --------
    >>> import numpy as np
    >>> Evidence(np.array([0.01, 0.6]), weights=np.ones(2), others=np.zeros(2)).p_values.tolist()
    [0.01, 0.6]
    """

    p_values: Floats
    weights: Floats
    others: Floats


Laws = Callable[[Ints], FeatureLaw]
Adviser = Callable[[Ints, Floats, np.random.Generator], Advice]


class Conditional(Component):
    """Gives the law of each feature given all the others. It never sees the outcome.

    It may support "groups" (features of several columns) and "adjust" (it conditions on ``covariates.given``). With
    "patients", "clusters" or "treatment" it claims that its fitted values serve the score test of such a study.

    Examples
    --------
    >>> import numpy as np
    >>> class Independent(Conditional):
    ...     def fit(self, covariates):
    ...         shape = len(covariates.values), 1
    ...         return lambda columns: FeatureLaw(np.zeros(shape), lambda rng, count: rng.normal(size=(count, *shape)))
    >>> Independent().fit(Covariates.plain(np.eye(3)))(np.array([1])).fitted.shape
    (3, 1)
    """

    kind = "conditional"
    example_design: ClassVar[Any] = None

    @abstractmethod
    def fit(self, covariates: Covariates) -> Laws:
        """Do the work that all features share.

        Parameters
        ----------
        covariates
            They are complete, and carry no case weights.

        Returns
        -------
        callable
            From the numbers of one feature's columns to its `FeatureLaw`. Several threads may call it at once.
        """

    def assumption(self) -> str:
        """Say when the law is right, and whether exactly, as a clause to follow "It assumes that"."""
        return f"each feature follows the {label_of(self)} (its author gives no conditions)"


class Guide(Component):
    """Models the outcome, to aim the test of each feature without seeing what is new in that feature.

    It may support "groups", "adjust", "strata", "entry" and "weights"; and "models", if it fits the model that it is
    given. With "patients", "clusters" or "treatment" it claims that its `Advice.risk` serves the score test there.

    Examples
    --------
    >>> import koxkit
    >>> class Survivors(Guide):
    ...     supports = {"groups"}
    ...     def fit(self, cohort, model):
    ...         residuals = cohort.outcome.time.mean() - cohort.outcome.time
    ...         return lambda columns, fitted, rng: Advice(residuals)
    >>> recipe = koxkit.methods.Guided(guide=Survivors())
    >>> "karno" in koxkit.select(*koxkit.datasets.load("veteran"), recipe=recipe, seed=0).selected
    True
    """

    kind = "guide"

    @abstractmethod
    def fit(self, cohort: Cohort, model: Model) -> Adviser:
        """Do the work that all features share.

        Parameters
        ----------
        cohort
            Its missing values are filled.
        model
            The survival model of the run. It is Cox's, unless the guide supports "models".

        Returns
        -------
        callable
            ``advise(columns, fitted, rng)`` gives the `Advice` on the feature that has those columns. It may use their
            (patients, columns) fitted values, and never their values. Several threads may call it at once.
        """


class Correction(Component):
    """Turns p-values and weights into the least level of the FDR at which each feature is selected.

    Examples
    --------
    >>> import numpy as np
    >>> class Bonferroni(Correction):
    ...     def smallest_levels(self, evidence):
    ...         return (evidence.p_values * len(evidence.p_values)).clip(max=1)
    >>> Bonferroni().smallest_levels(Evidence(np.array([0.01, 0.6]), np.ones(2), np.zeros(2))).tolist()
    [0.02, 1.0]
    """

    kind = "correction"

    @abstractmethod
    def smallest_levels(self, evidence: Evidence) -> Floats:
        """Find the least level that selects each feature.

        Parameters
        ----------
        evidence
            The features' p-values and weights.

        Returns
        -------
        numpy.ndarray
            One level a feature, between 0 and 1. With 1 it is never selected.
        """

    def assumption(self) -> str:
        """Say what it needs beyond valid p-values, as a clause to follow "It assumes that". It may be empty."""
        return f"the {label_of(self)}, whose author gives no conditions, is valid for these tests (an approximation)"
