"""What the checks of every kind share."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.core import Cohort, Component, Covariates, Design
from koxkit.core.component import label_of
from koxkit.data.arrays import Bools
from koxkit.errors import ComponentError
from koxkit.studies.replication import simulate

Tables = Callable[[np.random.Generator], Covariates]


class ContractError(ComponentError, AssertionError):
    """A component failed a contract check.

    Examples
    --------
    >>> from koxkit.core import Filter
    >>> from koxkit.testing import check
    >>> class TakesTies(Filter):
    ...     fdr: float = 0.2
    ...     def select(self, contrasts, copies):
    ...         return contrasts[0] >= 0
    >>> try:
    ...     check(TakesTies)
    ... except ContractError as error:
    ...     print(error)
    The filter 'TakesTies' selects features whose contrast is zero. ...
    """


def require(holds: object, component: Component, lesson: str) -> None:
    if not holds:
        raise ContractError(f"The {label_of(component)} {lesson}")


def repeatable(component: Component, call: Callable[[np.random.Generator], Any], *inputs: np.ndarray) -> Iterator[str]:
    """Check that a call leaves its inputs alone, and that the generator decides its result."""
    before = deepcopy(inputs)
    first = np.array(call(np.random.default_rng(1)))
    require(
        all(map(np.array_equal, before, inputs)),
        component,
        "changed its input. The same arrays serve every draw and every method, so work on a copy.",
    )
    require(
        np.array_equal(first, call(np.random.default_rng(1))),
        component,
        "gave two results from one seed. Take all randomness from the generator passed in, not from "
        "numpy.random or an unseeded library, so that a run can be repeated.",
    )
    if inputs:
        yield "returns finite values of the right shape and leaves its input untouched"
    else:
        yield "returns finite values of the right shape"
    yield "gives the same result from the same seed"


def cohort_of(design: Design, rng: np.random.Generator) -> tuple[Cohort, Bools]:
    """Draw a cohort and its truth. Its values can be written to, so that a check sees whether they were."""
    cohort, truth = simulate(design, rng)
    return replace(cohort, covariates=replace(cohort.covariates, values=cohort.covariates.values.copy())), truth


def covariates_of(design: Design, rng: np.random.Generator) -> Covariates:
    return cohort_of(design, rng)[0].covariates
