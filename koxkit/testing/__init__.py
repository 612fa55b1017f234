"""Contract checks for components, for pytest and for ``koxkit check``.

They run on small simulated data. A failure shows that a component is wrong; a pass is evidence, not proof.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from koxkit.core import Component, Design
from koxkit.core.component import coerce, label_of
from koxkit.core.guards import blamed
from koxkit.errors import ComponentError, RecipeError, listing, option, suggestion
from koxkit.runtime.blas import one_blas_thread
from koxkit.runtime.collecting import collecting
from koxkit.runtime.registry import FIRST_KINDS, KINDS, registry
from koxkit.runtime.seeds import stream
from koxkit.testing.common import ContractError
from koxkit.testing.conditional_checks import check_conditional
from koxkit.testing.correction_checks import check_correction
from koxkit.testing.design_checks import check_design
from koxkit.testing.filter_checks import check_filter
from koxkit.testing.guide_checks import check_guide, check_guide_on
from koxkit.testing.matrix_checks import check_construction, check_covariance
from koxkit.testing.method_checks import check_method, check_method_on
from koxkit.testing.model_checks import check_model
from koxkit.testing.reader_checks import check_reader
from koxkit.testing.sampler_checks import check_sampler, check_sampler_on
from koxkit.testing.solver_checks import check_solver
from koxkit.testing.statistic_checks import check_statistic, check_statistic_on

__all__ = ["ContractError", "check"]

_CHECKS: dict[str, Callable[[Any, np.random.Generator], Iterator[str]]] = {
    "method": check_method,
    "model": check_model,
    "sampler": check_sampler,
    "covariance": check_covariance,
    "construction": check_construction,
    "statistic": check_statistic,
    "solver": check_solver,
    "filter": check_filter,
    "design": check_design,
    "conditional": check_conditional,
    "guide": check_guide,
    "correction": check_correction,
    "reader": check_reader,
}
_ON_A_DESIGN: dict[str, Callable[..., Iterator[str]]] = {
    "sampler": check_sampler_on,
    "conditional": check_conditional,
    "method": check_method_on,
    "statistic": check_statistic_on,
    "guide": check_guide_on,
}


def _named(name: str, kind: str | None) -> type[Component]:
    if kind is not None and kind not in KINDS:
        raise RecipeError(f"There is no kind '{kind}'. {suggestion(kind, KINDS)}")
    if kind:
        kinds = [kind]
    else:
        kinds = [kind for kind in KINDS if name in registry().names(kind)]
        kinds = [kind for kind in kinds if kind in FIRST_KINDS] or kinds  # as a name meant before there were others
    if len(kinds) > 1:
        raise RecipeError(f"'{name}' names components of the kinds {listing(kinds)}. Choose with {option('kind')}.")
    return registry().find(kinds[0] if kinds else None, name)


def check(
    component: Component | type[Component] | str, *, kind: str | None = None, seed: int = 0, design: Any = None
) -> list[str]:
    """Hold a component to the contract of its kind, including all that it claims to support.

    Parameters
    ----------
    component
        An instance, a class, or a registered name.
    kind
        Needed only for a name that several kinds share. Alone, 'gaussian' and 'oracle' name the samplers, and 'lasso'
        the method.
    seed
        For the simulated data. A valid component fails on fewer than about 1 seed in 500.
    design
        For a component that serves only certain data: a design that makes them, by its name, as a table or as an
        instance. By default its `example_design`. With neither, it must serve Gaussian and discrete covariates.

    Returns
    -------
    list of str
        What was checked.

    Raises
    ------
    ContractError
        At the first breach, saying what is wrong and why it matters. It is an `AssertionError`.

    Examples
    --------
    >>> check("equi")[0]
    'returns finite values of the right shape and leaves its input untouched'
    """
    found = component
    if isinstance(found, str):
        found = _named(found, kind)
    if isinstance(found, type) and issubclass(found, Component):
        if found.example:
            found = found(**found.example)
        else:
            found = coerce(found, found)
    if not isinstance(found, Component):
        raise RecipeError(f"{found!r} is not a component. Subclass one of the kinds in koxkit.core.")
    run = _CHECKS[found.kind]
    if design is not None and found.kind not in _ON_A_DESIGN:
        kinds = listing(_ON_A_DESIGN)
        raise RecipeError(f"Only the kinds {kinds} are checked on a design, and this is the {label_of(found)}.")
    if found.kind in _ON_A_DESIGN and (design := design or found.example_design) is not None:
        run = partial(_ON_A_DESIGN[found.kind], design=coerce(Design, design))
    try:
        with one_blas_thread(), collecting(), blamed(found):
            return list(run(found, stream(seed)))
    except ContractError:
        raise
    except ComponentError as error:
        raise ContractError(str(error)) from error
