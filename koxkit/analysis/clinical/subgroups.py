"""A treatment's hazard ratio and its curves, in a trial's subgroups. These are formed without the outcome."""

from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import numpy as np

from koxkit.analysis.clinical.survival_curves import curves_of_groups, groups_by
from koxkit.data.arrays import Bools, Floats
from koxkit.data.cohort import Treatment
from koxkit.data.observed import Variable
from koxkit.data.outcome import Outcome
from koxkit.survival.unpenalised import estimate_of, ordinary_fit

EVERYONE = "all patients"
_MOST_VARIABLES = 12
_WITH_CURVES = 3  # variables
_ERRORS = NormalDist().inv_cdf(0.975)
_LARGEST_LOG = 10.0  # of a ratio that is still an estimate


def _hazard_ratio(outcome: Outcome, treated: Bools) -> list[float | None]:
    """Estimate the arm's hazard ratio by a Cox model, with Wald's 95% limits. Both arms must have an event."""
    nothing: list[float | None] = [None, None, None]
    if not (outcome.event[treated].any() and outcome.event[~treated].any()):
        return nothing
    (coef,), covariance = estimate_of(*ordinary_fit(treated[:, None].astype(float), outcome))
    margin = _ERRORS * np.sqrt(max(covariance[0, 0], 0.0))
    if not margin > 0 or abs(coef) + margin > _LARGEST_LOG:
        return nothing
    return np.exp([coef, coef - margin, coef + margin]).tolist()


def _subgroups(variables: list[Variable], patients: int) -> Iterator[tuple[str, str, Bools]]:
    yield EVERYONE, "", np.ones(patients, dtype=bool)
    for variable in variables:
        for name, inside in groups_by(variable.values[variable.seen], variable.levels).items():
            rows = variable.seen.copy()
            rows[rows] = inside
            if rows.any():
                yield str(variable.label), name, rows


def trial_summary(treatment: Treatment, leading: list[Variable], outcome: Outcome) -> dict[str, Any]:
    """Give the arms' sizes, and the hazard ratio in all patients and in the subgroups of the leading variables."""
    subgroups = []
    for variable, name, rows in _subgroups(leading[:_MOST_VARIABLES], len(outcome)):
        own = outcome.take(rows)
        ratio = dict(zip(("hazard_ratio", "lower", "upper"), _hazard_ratio(own, treatment.treated[rows]), strict=True))
        subgroups.append(
            {"variable": variable, "subgroup": name, "patients": len(own), "events": own.n_events, **ratio}
        )
    sizes = np.bincount(treatment.treated).tolist()
    return {"treatment": treatment.label, "arms": list(treatment.arms), "sizes": sizes, "subgroups": subgroups}


def curves_by_arm(
    treatment: Treatment, selected: list[Variable], outcome: Outcome, grid: Floats
) -> list[dict[str, Any]]:
    """Estimate each arm's curve in all patients, and in the subgroups of the first few selected variables."""
    control, treated = treatment.arms
    curves = []
    for variable, name, rows in _subgroups(selected[:_WITH_CURVES], len(outcome)):
        arms = {control: rows & ~treatment.treated, treated: rows & treatment.treated}
        groups = curves_of_groups(arms, outcome, grid)
        not_shown = int(rows.sum()) - sum(group["patients"] for group in groups)
        curves.append(
            {"variable": f"{variable}: {name}" if name else variable, "groups": groups, "not_shown": not_shown}
        )
    return curves
