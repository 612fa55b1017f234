"""The kind `method`, and how one is put under a survival model."""

from abc import abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from koxkit.core.component import Component, coerce, label_of
from koxkit.core.error_rates import BOUNDED, USUAL_LEVEL, Probability
from koxkit.core.exhibit import Exhibit
from koxkit.core.model_kind import Cox, Model
from koxkit.core.records import Findings
from koxkit.data.arrays import Bools
from koxkit.data.cohort import Cohort
from koxkit.errors import RecipeError


class Method(Component):
    """Selects features from a cohort, by any means.

    It may support "groups" (features of several columns), "adjust", "strata", "entry" and "weights". Missing values
    are imputed for it once, unless it supports "gaps".

    Attributes
    ----------
    error_rate
        What it holds at the level: "fdr"; "bayesian-fdr", which is that on average over a prior; or None if it
        guarantees nothing. Results and studies say which.

    Examples
    --------
    >>> import numpy as np
    >>> import koxkit
    >>> class Everything(Method):
    ...     supports = {"groups"}
    ...     def select(self, cohort, level, rng):
    ...         return np.ones(len(cohort.features), dtype=bool)
    >>> len(koxkit.select(*koxkit.datasets.load("veteran"), recipe=Everything()).selected)
    6
    """

    kind = "method"
    error_rate: ClassVar[str | None] = None
    fdr: Probability | None = None
    """The level. By default 0.2."""

    @model_validator(mode="after")
    def _has_a_known_error_rate(self) -> Self:
        if self.error_rate is not None and self.error_rate not in BOUNDED:
            raise ValueError(f"error_rate must be 'fdr', 'bayesian-fdr' or None, not {self.error_rate!r}")
        return self

    @abstractmethod
    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Bools | Findings:
        """Which features to report.

        Parameters
        ----------
        cohort
            The data.
        level
            The user's `fdr`, or 0.2.
        rng
            The source of all randomness.

        Returns
        -------
        numpy.ndarray or Findings
            One boolean a feature, or that with more.
        """

    @property
    def level(self) -> float:
        """The level that `select` is given."""
        return self.fdr or USUAL_LEVEL

    def describe(self) -> str:
        """A phrase for the methods paragraph, which gives the level elsewhere."""
        unset = type(self).model_fields["fdr"].default
        return Component.describe(self.model_copy(update={"fdr": unset}))

    def assumption(self) -> str:
        """When the error rate is held, and whether exactly: a clause to follow "It assumes that"."""
        return f"the {label_of(self)} is valid for these data (its author gives no conditions)"

    @classmethod
    def exhibits(cls, result: Any) -> Iterable[Exhibit]:
        """List what a `Result` of this method has in its report, beside the usual parts. By default it is nothing."""
        return ()

    def relative_to(self, folder: Path) -> Self:
        """The method with its files, if it has any, taken from the folder of a recipe or study file."""
        return self


class AnyModelMethod(Method):
    """A method that reaches the outcome only through `survival_model`, and so serves every `Model`.

    Examples
    --------
    >>> from koxkit.cox import Problem
    >>> class Strongest(AnyModelMethod):
    ...     def select(self, cohort, level, rng):
    ...         problem = Problem(cohort.covariates.values, cohort.outcome, model=self.survival_model)
    ...         scores = np.abs(problem.objective.residuals(np.zeros(len(problem.X))) @ problem.X)
    ...         return scores == scores.max()
    >>> Strongest().survival_model.name
    'cox'
    """

    model: Model | None = None
    """The survival model. By default Cox's."""

    @property
    def survival_model(self) -> Model:
        """`model`, or Cox's if that is unset."""
        return self.model or Cox()


def model_of(method: Method) -> Model:
    if isinstance(method, AnyModelMethod):
        return method.survival_model
    return Cox()


def with_model(method: Method, choice: Any) -> Method:
    """The method under a model, given as any component may be. With None it is unchanged."""
    if choice is None:
        return method
    model = coerce(Model, choice)
    if model == model_of(method):
        return method
    if not isinstance(method, AnyModelMethod):
        raise RecipeError(
            f"The {label_of(method)} serves only the Cox model, and not the {label_of(model)}. "
            "Use the recipe 'guided', or a knockoff recipe."
        )
    return method.replace(model=model)
