"""The designs on which every method's error rate is measured. A design joins by being declared here.

Each is a function of a generator and a number of signals. The first so many columns are the signals.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.cohorts import Case, Rng, chain, followed, with_missing_values
from koxkit.data.arrays import Floats, Ints
from koxkit.studies.competing_events import by_hazards, by_incidence

Maker = Callable[[Rng, int], Case]
DESIGNS: dict[str, Maker] = {}
MODELS: dict[str, str] = {}  # of the designs that name one
PARTS: dict[str, list[str]] = {}  # the designs of each published table

_PATIENTS = 400
_FEATURES = 12
_CORRELATION = 0.6  # of neighbours, in an order that puts a null feature beside every signal
EFFECT = 0.35


def design(label: str, model: str | None = None, part: str | None = None) -> Callable[[Maker], Maker]:
    def declare(make: Maker) -> Maker:
        DESIGNS[label] = make
        PARTS.setdefault(part or ("models" if model else "levels"), []).append(label)
        if model:
            MODELS[label] = model
        return make

    return declare


def measurements(rng: Rng, patients: int = _PATIENTS, features: int = _FEATURES) -> Floats:
    linked = chain(rng, patients, features, _CORRELATION)
    return linked[:, np.argsort(np.arange(features) % 3, kind="stable")]


def risk_of(acting: Floats, signals: int, effect: float = EFFECT) -> Floats:
    return effect * acting[:, :signals].sum(axis=1)


def case_of(X: Any, options: dict[str, Any], signals: int, rows: Any = slice(None)) -> Case:
    table = pd.DataFrame(X).iloc[rows].reset_index(drop=True)
    return Case(table, {name: values[rows] for name, values in options.items()}, set(range(signals)))


@design("Plain")
def plain(rng: Rng, signals: int) -> Case:
    X = measurements(rng)
    return case_of(X, followed(rng, risk_of(X, signals)), signals)


def _stratified(rng: Rng, signals: int, X: Floats, strata: np.ndarray) -> Case:
    """The strata differ in their hazards."""
    baseline = rng.normal(0, 0.5, len(X))[strata]
    return case_of(X, followed(rng, baseline + risk_of(X / X.std(), signals, 0.5)) | {"strata": strata}, signals)


@design("Matched pairs")
def pairs(rng: Rng, signals: int) -> Case:
    return _stratified(rng, signals, measurements(rng), np.arange(_PATIENTS) // 2)


@design("Sets of four, with flags")
def sets_of_flags(rng: Rng, signals: int) -> Case:
    return _stratified(rng, signals, (measurements(rng) > 1).astype(float), np.arange(_PATIENTS) // 4)


@design("Strata of 1 to 100, which shift the features")
def uneven_strata(rng: Rng, signals: int) -> Case:
    shares = 1 / np.arange(1, 61)
    strata = rng.choice(len(shares), _PATIENTS, p=shares / shares.sum())
    shifts = rng.normal(0, 0.7, (len(shares), _FEATURES))
    return _stratified(rng, signals, measurements(rng) + shifts[strata], strata)


@design("Entry that depends on null features")
def late_entry(rng: Rng, signals: int) -> Case:
    X = measurements(rng, 4 * _PATIENTS)
    outcome = followed(rng, risk_of(X, signals))
    outcome["entry"] = 0.6 * special.ndtr(X[:, -2:].sum(axis=1) + rng.standard_normal(len(X)))
    return case_of(X, outcome, signals, np.flatnonzero(outcome["time"] > outcome["entry"])[:_PATIENTS])


@design("Case-cohort, by Prentice's entry")
def prentice_entry(rng: Rng, signals: int) -> Case:
    X = measurements(rng, 10 * _PATIENTS)
    outcome = followed(rng, risk_of(X, signals), 0.94)
    subcohort = np.arange(len(X)) < 0.4 * _PATIENTS
    outcome["entry"] = np.where(subcohort, 0.0, outcome["time"] * (1 - 1e-6))
    return case_of(X, outcome, signals, subcohort | outcome["event"])


@design("Case-cohort, by weights that depend on null features")
def case_cohort(rng: Rng, signals: int) -> Case:
    X = measurements(rng, 8 * _PATIENTS)
    outcome = followed(rng, risk_of(X, signals), 0.95)
    of_controls = np.where(stats.zscore(X[:, -4:].sum(axis=1)) > 1, 0.3, 0.04)
    chance = np.where(outcome["event"], 1.0, of_controls)
    return case_of(X, outcome | {"weights": 1 / chance}, signals, rng.random(len(X)) < chance)


@design("Very uneven weights")
def uneven_weights(rng: Rng, signals: int) -> Case:
    X = measurements(rng)
    return case_of(X, followed(rng, risk_of(X, signals, 0.5)) | {"weights": rng.lognormal(size=len(X))}, signals)


def _with_events(rng: Rng, signals: int, events: int) -> Case:
    X = measurements(rng)
    return case_of(X, followed(rng, risk_of(X, signals, 3.5 / events**0.5), 1 - events / len(X)), signals)


@design("15 events")
def fewest_events(rng: Rng, signals: int) -> Case:
    return _with_events(rng, signals, 15)


@design("65 events")
def few_events(rng: Rng, signals: int) -> Case:
    return _with_events(rng, signals, 65)


def _rare_flags(rng: Rng, signals: int, carriers: int) -> Case:
    """Four measurements and eight flags, with 15% events."""
    X = rng.standard_normal((2 * _PATIENTS, _FEATURES))
    X[:, 4:] = stats.rankdata(X[:, 4:], axis=0) <= carriers
    return case_of(X, followed(rng, risk_of(X, signals), 0.85), signals)


@design("Flags of 24 carriers")
def rare_flags(rng: Rng, signals: int) -> Case:
    return _rare_flags(rng, signals, 24)


@design("Flags of 8 carriers, weighted")
def weighted_flags(rng: Rng, signals: int) -> Case:
    case = _rare_flags(rng, signals, 8)
    return case._replace(options=case.options | {"weights": rng.uniform(0.5, 2, len(case.X))})


@design("Categoricals with rare levels")
def rare_levels(rng: Rng, signals: int) -> Case:
    X = rng.standard_normal((_PATIENTS, 4))
    factors = {k: pd.Categorical(rng.choice(6, len(X), p=rng.dirichlet(np.full(6, 0.6)))) for k in range(4, 8)}
    table = pd.DataFrame(X).join(pd.DataFrame(factors))
    return case_of(table, followed(rng, risk_of(X, signals), 0.6), signals)


@design("Four distinct times")
def heavy_ties(rng: Rng, signals: int) -> Case:
    case = plain(rng, signals)
    visit = np.ceil(4 * stats.rankdata(case.options["time"]) / _PATIENTS)
    return case._replace(options=case.options | {"time": visit})


@design("30% missing, mostly in early events")
def missing_values(rng: Rng, signals: int) -> Case:
    return with_missing_values(rng, plain(rng, signals), 0.3, "outcome")


@design("Log-normal, acting on the log scale")
def skew(rng: Rng, signals: int) -> Case:
    logs = measurements(rng)
    return case_of(np.exp(logs), followed(rng, risk_of(logs, signals, 0.5)), signals)


@design("Effects only above the mean")
def hinges(rng: Rng, signals: int) -> Case:
    X = measurements(rng)
    return case_of(X, followed(rng, risk_of(X.clip(0), signals, 0.9)), signals)


def _curved_in(rng: Rng, signals: int, age: Floats) -> tuple[Floats, dict[str, Any]]:
    """Three null features share a curve with the hazard."""
    X = measurements(rng, len(age))
    curve = stats.zscore(np.abs(age))
    X[:, -3:] = 0.6 * curve[:, None] + 0.8 * X[:, -3:]
    return X, followed(rng, 0.7 * curve + risk_of(X, signals))


@design("U-shaped in an adjusted covariate")
def curved_confounding(rng: Rng, signals: int) -> Case:
    age = rng.standard_normal(_PATIENTS)
    X, outcome = _curved_in(rng, signals, age)
    return Case(pd.DataFrame(X).assign(age=age), outcome | {"adjust": "age"}, set(range(signals)))


@design("U-shaped in entry time")
def curved_entry(rng: Rng, signals: int) -> Case:
    age = rng.standard_normal(4 * _PATIENTS)
    X, outcome = _curved_in(rng, signals, age)
    outcome["entry"] = 0.3 * special.ndtr(age)
    return case_of(X, outcome, signals, np.flatnonzero(outcome["time"] > outcome["entry"])[:_PATIENTS])


def competing_outcome(
    rng: Rng, signals: int, X: Floats, first_event: Callable[..., tuple[Floats, Ints]], frailty: Floats | float = 0.0
) -> dict[str, Any]:
    """The last three features, which count as null, act on the competing event alone."""
    reached = np.log(rng.exponential(size=len(X))) - risk_of(X, signals, 0.45) - frailty
    log_time, cause = first_event(reached, EFFECT * X[:, -3:].sum(axis=1), 0.4, rng)
    end = rng.exponential(3, len(X))
    return {"time": np.minimum(np.exp(log_time), end), "event": cause * (np.exp(log_time) <= end)}


def with_causes(case: Case) -> Case:
    return case._replace(options=case.options | {"event_value": 1, "competing": 2})


@design("Cause-specific, with features of the other cause", "cox")
def cause_specific(rng: Rng, signals: int) -> Case:
    X = measurements(rng)
    return with_causes(case_of(X, competing_outcome(rng, signals, X, by_hazards), signals))


@design("Fine-Gray", "fine-gray")
def fine_gray(rng: Rng, signals: int) -> Case:
    X = measurements(rng)
    return with_causes(case_of(X, competing_outcome(rng, signals, X, by_incidence), signals))


def _in_full(rng: Rng, case: Case) -> Case:
    extras = {"strata": rng.integers(4, size=_PATIENTS), "weights": rng.uniform(0.3, 3, _PATIENTS)}
    return with_missing_values(rng, case._replace(options=case.options | extras), 0.1, "outcome")


@design("Fine-Gray, with strata, weights and 10% missing", "fine-gray")
def fine_gray_in_full(rng: Rng, signals: int) -> Case:
    return _in_full(rng, fine_gray(rng, signals))


@design("Additive", "additive")
def additive(rng: Rng, signals: int) -> Case:
    X = measurements(rng)
    hazard = (1 + risk_of(X, signals, 0.25)).clip(0.05)
    return case_of(X, followed(rng, np.log(hazard)), signals)


@design("Additive, with strata, weights and 10% missing", "additive")
def additive_in_full(rng: Rng, signals: int) -> Case:
    return _in_full(rng, additive(rng, signals))


@design("Additive, with flags of 24 carriers", "additive")
def additive_flags(rng: Rng, signals: int) -> Case:
    return rare_flags(rng, signals)
