"""Designs with curves, products and plates, crossed with each kind of study. They join those of designs.py."""

from functools import partial

import numpy as np
from scipy import special

from benchmarks.cohorts import Case, Rng, followed, with_missing_values
from benchmarks.dependent_designs import assays, intervals
from benchmarks.designs import case_of, design, measurements, with_causes
from koxkit.data.arrays import Floats
from koxkit.studies.competing_events import by_incidence

_PATIENTS = 600
_FEATURES = 15
_DERIVED = 4  # the last features

curved = partial(design, part="curved")


def _bent(X: Floats, signals: int) -> Floats:
    """Make the last features follow the first three's curves, in place, and give the log hazard ratios.

    The first acts in a J, the second in a U, and the third by its product with the first. Features are the last axis.
    """
    first, second, third = np.moveaxis(X[..., :3], -1, 0)
    followed_terms = np.stack([np.abs(first), np.abs(second), np.abs(second), 0.6 * first * third], axis=-1)
    X[..., -_DERIVED:] = 0.8 * X[..., -_DERIVED:] + followed_terms
    risk = sum([0.3 * first + 0.3 * first**2, 0.35 * second**2, 0.4 * first * third][:signals], np.zeros(first.shape))
    return risk - risk.mean()


def plain(rng: Rng, signals: int, patients: int = _PATIENTS, features: int = _FEATURES) -> Case:
    X = measurements(rng, patients, features)
    return case_of(X, followed(rng, _bent(X, signals)), signals)


curved("Curves and derived features")(plain)
curved("Curves in a wide table: 300 x 400")(partial(plain, patients=300, features=400))


@curved("Curves in 30 strata")
def stratified(rng: Rng, signals: int) -> Case:
    strata = rng.integers(30, size=_PATIENTS)
    X = measurements(rng, _PATIENTS, _FEATURES) + rng.normal(0, 0.4, (30, _FEATURES))[strata]
    risk = _bent(X, signals) + rng.normal(0, 0.5, 30)[strata]
    return case_of(X, followed(rng, risk) | {"strata": strata}, signals)


@curved("Curves, with entry that depends on derived features")
def late_entry(rng: Rng, signals: int) -> Case:
    X = measurements(rng, 4 * _PATIENTS, _FEATURES)
    outcome = followed(rng, _bent(X, signals))
    outcome["entry"] = 0.4 * special.ndtr(X[:, -2:].sum(axis=1) + rng.standard_normal(len(X)))
    return case_of(X, outcome, signals, np.flatnonzero(outcome["time"] > outcome["entry"])[:_PATIENTS])


@curved("Curves, with uneven weights")
def weighted(rng: Rng, signals: int) -> Case:
    case = plain(rng, signals)
    return case._replace(options=case.options | {"weights": rng.uniform(0.3, 3, _PATIENTS)})


@curved("Curves, 20% missing, mostly in early events")
def missing_values(rng: Rng, signals: int) -> Case:
    return with_missing_values(rng, plain(rng, signals), 0.2, "outcome")


@curved("Curves in 100 clusters")
def clustered(rng: Rng, signals: int) -> Case:
    clusters = np.arange(_PATIENTS) % 100
    X = 0.8 * measurements(rng, _PATIENTS, _FEATURES) + 0.6 * measurements(rng, 100, _FEATURES)[clusters]
    risk = _bent(X, signals) + rng.normal(0, 0.6, 100)[clusters]
    return case_of(X, followed(rng, risk) | {"cluster_by": clusters}, signals)


@curved("Curves in assays that change")
def changing(rng: Rng, signals: int) -> Case:
    values = assays(rng, _PATIENTS, _FEATURES)
    return intervals(rng, values, _bent(values, signals), signals)


@curved("Curves under Fine-Gray", "fine-gray")
def fine_gray(rng: Rng, signals: int) -> Case:
    X = measurements(rng, _PATIENTS, _FEATURES)
    reached = np.log(rng.exponential(size=len(X))) - _bent(X, signals)
    log_time, cause = by_incidence(reached, 0.35 * X[:, -1], 0.4, rng)
    end = rng.exponential(3, len(X))
    outcome = {"time": np.minimum(np.exp(log_time), end), "event": cause * (np.exp(log_time) <= end)}
    return with_causes(case_of(X, outcome, signals))


@curved("Curves in an additive hazard", "additive")
def additive(rng: Rng, signals: int) -> Case:
    X = measurements(rng, _PATIENTS, _FEATURES)
    return case_of(X, followed(rng, np.log((1 + _bent(X, signals)).clip(0.05))), signals)


@curved("Curved modifiers, with a curved prognosis")
def trial(rng: Rng, signals: int) -> Case:
    X = measurements(rng, 2 * _PATIENTS, _FEATURES)
    treated = rng.random(len(X)) < 0.5
    modification = 1.5 * _bent(X, signals)
    risk = 0.3 * X[:, 0] ** 2 + 0.5 * X[:, 4] + (treated - 0.5) * (modification - 0.5)
    return case_of(X, followed(rng, risk) | {"treatment": treated.astype(int)}, signals)


@curved("Curves on eight unrecorded plates")
def on_plates(rng: Rng, signals: int) -> Case:
    plate = rng.integers(8, size=_PATIENTS)
    X = 0.8 * measurements(rng, _PATIENTS, 40) + rng.normal(0, 0.6, (8, 40))[plate]
    return case_of(X, followed(rng, _bent(X, signals) + rng.normal(0, 0.7, 8)[plate]), signals)
