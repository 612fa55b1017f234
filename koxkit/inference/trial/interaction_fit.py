"""The size of some columns' interactions with the arm, from a Cox model of the whole trial."""

from dataclasses import replace
from typing import Any

import numpy as np

from koxkit.core import Cohort, Outcome
from koxkit.data.arrays import Bools, Floats
from koxkit.data.outcome import units_of
from koxkit.errors import listing
from koxkit.inference.effect_rows import Effects
from koxkit.inference.regression.fitter import Estimate
from koxkit.inference.trial.trial_fit import Terms, relaxed_lasso
from koxkit.notes import Note, warning
from koxkit.survival.episodes import episodes_of
from koxkit.survival.fitting.path import fit_one
from koxkit.survival.fitting.problem import Problem, noise_penalty
from koxkit.survival.unpenalised import corrected_covariance, information

_STEP_PENALTY = 0.1  # in standard deviations of a null score: next to none, but it keeps a period's effect finite
_RIDGE = 1e-10  # times the information of one column, so that a direction with none gets a vast variance
_WIDEST_INTERVAL = 14.0  # of a log ratio: limits that are a million times apart


def _design(cohort: Cohort, treated: Bools, columns: Floats, prognosis: Terms) -> tuple[Terms, Outcome]:
    """Give the terms on the episodes of follow-up, with the columns' interactions first, and those episodes."""
    arm = treated - treated.mean()
    interacting = np.hstack([columns, cohort.adjust])
    centred = (interacting - interacting.mean(axis=0)).T
    free = np.vstack([centred * arm, arm, centred[: columns.shape[1]]])
    episodes = episodes_of(cohort.outcome)
    patients = episodes.patients
    steps = episodes.steps.T * arm[patients]
    values = np.vstack([free[:, patients], steps, prognosis.values[:, patients]])
    penalties = np.r_[np.zeros(len(free)), np.full(len(steps), _STEP_PENALTY), prognosis.penalties]
    return Terms(values, penalties), replace(episodes.outcome, clusters=units_of(cohort.outcome)[patients])


def _modelled_variances(problem: Problem, coef: Floats) -> Floats:
    """Invert the information, which vanishes for a coefficient that is infinite or that others determine."""
    loss = problem.objective
    eta = problem.X @ coef
    sizes, axes = np.linalg.eigh(information(problem, eta, problem.X))
    variances = axes**2 @ (1 / (sizes.clip(0) + _RIDGE * loss.information))
    return np.asarray(variances * loss.dispersion(loss.residuals(eta)))


def fitted_interactions(cohort: Cohort, treated: Bools, columns: Floats, prognosis: Terms) -> Estimate:
    """Fit the interactions of (patients, any) columns by partial likelihood, in a completed table of a trial.

    They, their main effects and the interactions of the adjusted covariates are free. The arm has an effect in each
    period. The rest of the prognosis keeps its relaxed lasso, as free terms that were chosen by the outcome would
    inflate the others. The variance is the sandwich by independent unit, and no less than the model's.
    """
    terms, outcome = _design(cohort, treated, columns, prognosis)
    whole, rough = relaxed_lasso(terms.values, terms.penalties, outcome)
    coef = fit_one(whole, noise_penalty(whole), rough)[0]
    is_used = (coef != 0) | (terms.penalties <= _STEP_PENALTY)
    problem = Problem(terms.values[is_used].T, outcome, ties="efron")
    coef = coef[is_used]
    covariance, freedom = corrected_covariance(problem, coef)
    shortfall = _modelled_variances(problem, coef) - covariance.diagonal()
    covariance = covariance + np.diag(shortfall.clip(0))

    own = slice(columns.shape[1])
    scale = problem.scale[own]
    return Estimate(coef[own] / scale, covariance[own, own] / np.outer(scale, scale), freedom[own])


def _is_bounded(row: dict[str, Any]) -> bool:
    """Tell whether an interval says anything. A flag's row is for its standard deviation, so take its whole step."""
    width = np.log(row["upper"]) - np.log(row["lower"])
    if "spread" in row:
        width *= row["spread"] / row["unit"]
    if "values" in row:
        width *= np.ptp(row["values"]) / row["unit"]
    return bool(0 < width < _WIDEST_INTERVAL)


def without_unbounded(rows: list[dict[str, Any]], notes: list[Note]) -> Effects:
    """Drop the rows of the interactions that have no finite estimate, and warn of them."""
    if unbounded := [row["term"] for row in rows if not _is_bounded(row)]:
        statement = (
            f"no interaction hazard ratio is given for {listing(unbounded)}, as the data set no bounds on it. Some "
            "group has next to no events in one arm, or the other selected columns determine it. Pool rare levels, or "
            "leave out columns that repeat each other."
        )
        notes = [*notes, warning("survival-model", statement)]
    return list(filter(_is_bounded, rows)), notes
