"""The check of proportional hazards, in the Cox model of the leading variables' own terms."""

from typing import Any

import numpy as np

from koxkit.data.arrays import Bools, members
from koxkit.data.observed import Variable
from koxkit.data.outcome import Outcome, count_patients
from koxkit.inference.regression.fitter import EVENTS_PER_COLUMN
from koxkit.inference.regression.terms import ModelTerms
from koxkit.survival.proportionality import proportionality_tests

_MOST_COLUMNS = 100


def _rows(variables: list[Variable]) -> Bools:
    return np.logical_and.reduce([variable.seen for variable in variables])


def _affordable(variables: list[Variable], outcome: Outcome) -> bool:
    columns = sum(variable.matrix.shape[1] for variable in variables)
    return columns <= min(_MOST_COLUMNS, outcome.event[_rows(variables)].sum() / EVENTS_PER_COLUMN)


def proportionality(
    adjusted: list[Variable], leading: list[Variable], terms: ModelTerms, outcome: Outcome
) -> dict[str, Any] | None:
    """Check proportional hazards by Grambsch and Therneau's (1994) test, in the patients who have every variable.

    The leading variables join the model in turn, while the events allow. Each has its scale and its spline, but one
    effect at all times, as that is what is tested.
    """
    forms = dict(zip(terms.labels, terms.forms, strict=True))

    def shaped(variable: Variable) -> Variable:
        form = forms.get(variable.label)
        return variable if form is None else variable._replace(matrix=form.terms(variable.values))

    model = list(map(shaped, adjusted))
    for variable in map(shaped, leading[:_MOST_COLUMNS]):
        if _affordable([*model, variable], outcome):
            model.append(variable)
    if len(model) == len(adjusted):
        return None

    rows = _rows(model)
    owners = np.repeat(np.arange(len(model)), [variable.matrix.shape[1] for variable in model])
    X = np.hstack([variable.matrix[rows] for variable in model])
    tests = proportionality_tests(X, outcome.take(rows), list(members(owners)))
    names = [str(variable.label) for variable in model]
    shapes = {str(label): form.name for label, form in forms.items() if form.is_curved and str(label) in names}
    if len(model) > 1:
        names.append("all together")
    return {
        "patients": count_patients(outcome.take(rows)),
        "left_out": len(adjusted) + len(leading) - len(model),
        "tests": [[name, *test] for name, test in zip(names, tests, strict=False)],
        "forms": shapes,
    }
