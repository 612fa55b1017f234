"""Designs whose rows are dependent: clusters, visits and recurrent events. They join those of designs.py."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cohorts import Case, Rng, followed, with_missing_values
from benchmarks.designs import case_of, competing_outcome, design, measurements, risk_of, with_causes
from koxkit.data.arrays import Floats, Ints
from koxkit.studies.competing_events import by_incidence

_PATIENTS = 600
_FRAILTY = 0.8  # its standard deviation, on the log scale
_SHARED = (0.5, 1.0, 0.0)  # in turn, the share of a feature's variance that lies between clusters
_PERSISTENCE = 0.7  # the correlation between an assay's values at two visits in a row
_VISITS = 6
_MOST_EVENTS = 12  # of one patient

dependent = partial(design, part="dependent")


def _clusters(rng: Rng, count: int, even: bool) -> Ints:
    """Uneven sizes are log-normal, and each cluster has a patient."""
    if even:
        return np.arange(_PATIENTS) % count
    shares = rng.lognormal(size=count)
    return np.r_[np.arange(count), rng.choice(count, _PATIENTS - count, p=shares / shares.sum())]


def _shared(rng: Rng, clusters: Ints, features: int = 12) -> Floats:
    shares = np.resize(_SHARED, features)
    between = measurements(rng, clusters.max() + 1, features)[clusters]
    return np.sqrt(shares) * between + np.sqrt(1 - shares) * measurements(rng, len(clusters), features)


def _frailty(rng: Rng, clusters: Ints) -> Floats:
    return rng.normal(0, _FRAILTY, clusters.max() + 1)[clusters]


def _in_clusters(rng: Rng, signals: int, X: Floats, clusters: Ints, effect: float = 0.45) -> Case:
    outcome = followed(rng, _frailty(rng, clusters) + risk_of(X, signals, effect))
    return case_of(X, outcome | {"cluster_by": clusters}, signals)


def clustered(rng: Rng, signals: int, count: int, even: bool) -> Case:
    clusters = _clusters(rng, count, even)
    return _in_clusters(rng, signals, _shared(rng, clusters), clusters)


for _count in (12, 20, 50, 300):
    dependent(f"{_count} even clusters")(partial(clustered, count=_count, even=True))
    dependent(f"{_count} uneven clusters")(partial(clustered, count=_count, even=False))


@dependent("50 uneven clusters, with rare flags")
def flags_in_clusters(rng: Rng, signals: int) -> Case:
    clusters = _clusters(rng, 50, even=False)
    X = _shared(rng, clusters)
    X[:, 3:] = X[:, 3:] > 1.5
    return _in_clusters(rng, signals, X, clusters)


@dependent("50 uneven clusters, with strata, weights and 20% missing")
def clusters_in_full(rng: Rng, signals: int) -> Case:
    case = clustered(rng, signals, 50, even=False)
    extras = {"strata": rng.integers(4, size=_PATIENTS), "weights": rng.uniform(0.3, 3, _PATIENTS)}
    return with_missing_values(rng, case._replace(options=case.options | extras), 0.2, "outcome")


@dependent("50 uneven clusters, with 150 features")
def wide_clusters(rng: Rng, signals: int) -> Case:
    clusters = _clusters(rng, 50, even=False)
    return _in_clusters(rng, signals, _shared(rng, clusters, 150), clusters)


@dependent("50 uneven clusters, under Fine-Gray", "fine-gray")
def competing_in_clusters(rng: Rng, signals: int) -> Case:
    clusters = _clusters(rng, 50, even=False)
    X = _shared(rng, clusters)
    outcome = competing_outcome(rng, signals, X, by_incidence, _frailty(rng, clusters))
    return with_causes(case_of(X, outcome | {"cluster_by": clusters}, signals))


def assays(rng: Rng, patients: int, features: int, visits: int = _VISITS) -> Floats:
    """(patients, visits, features): correlated with each other, and from one visit to the next."""
    values = [measurements(rng, patients, features)]
    for _ in range(visits - 1):
        values.append(_PERSISTENCE * values[-1] + np.sqrt(1 - _PERSISTENCE**2) * measurements(rng, patients, features))
    return np.stack(values, axis=1)


def intervals(
    rng: Rng, values: Floats, risk: Floats, signals: int, rate: float = 0.12, recurrent: bool = False
) -> Case:
    """Visits come at uneven times, about 1 apart. `risk` is (patients, visits): the log hazard until the next."""
    patients, visits = risk.shape
    stops = np.cumsum(rng.uniform(0.5, 1.5, risk.shape), axis=1)
    start = np.c_[np.zeros(patients), stops[:, :-1]].ravel()
    stop = stops.ravel()
    hazard = rate * np.exp(risk.ravel())
    spells = []
    open_ = np.arange(risk.size)
    for _ in range(_MOST_EVENTS if recurrent else 1):
        moment = start + rng.exponential(1 / hazard[open_])
        event = moment < stop[open_]
        spells.append(
            pd.DataFrame({"visit": open_, "entry": start, "time": np.minimum(moment, stop[open_]), "event": event})
        )
        start = moment[event]
        open_ = open_[event]
    rows = pd.concat(spells).sort_values(["visit", "time"])
    rows["id"] = rows["visit"] // visits
    if not recurrent:
        rows = rows[rows.groupby("id")["event"].cumsum() == rows["event"]]
    table = pd.DataFrame(values.reshape(risk.size, -1)[rows["visit"]], copy=False)
    table["id"] = rows["id"].to_numpy()
    options: dict[str, Any] = {name: rows[name].to_numpy() for name in ("entry", "time", "event")}
    return Case(table, options | {"id": "id"}, set(range(signals)))


def _drifting(
    rng: Rng, signals: int, features: int = 12, acting: Callable[[Floats], Floats] = np.asarray, **course: Any
) -> Case:
    """Every assay drifts, by up to 3 standard deviations in all, and the baseline hazard rises."""
    values = assays(rng, 300, features)
    progress = np.linspace(0, 1, _VISITS)
    values += np.outer(progress - 0.5, rng.uniform(-3, 3, features))
    risk = 0.35 * acting(values[..., :signals]).sum(axis=2) + progress
    return intervals(rng, values, risk - risk.mean(), signals, **course)


@dependent("Drifting assays")
def drifting(rng: Rng, signals: int) -> Case:
    return _drifting(rng, signals)


@dependent("Drifting assays, with about 40 events")
def drifting_few_events(rng: Rng, signals: int) -> Case:
    return _drifting(rng, signals, rate=0.022)


@dependent("Drifting assays that act only above the mean")
def drifting_hinges(rng: Rng, signals: int) -> Case:
    return _drifting(rng, signals, acting=lambda values: 2.5 * values.clip(0))


@dependent("Drifting assays, 20% missing, mostly in early events")
def drifting_missing(rng: Rng, signals: int) -> Case:
    case = _drifting(rng, signals)
    masked = with_missing_values(rng, case._replace(X=case.X.drop(columns="id")), 0.2, "outcome")
    return masked._replace(X=masked.X.assign(id=case.X["id"]))


@dependent("100 drifting assays")
def drifting_wide(rng: Rng, signals: int) -> Case:
    return _drifting(rng, signals, features=100)


@dependent("Drifting assays, under additive hazards", "additive")
def drifting_additive(rng: Rng, signals: int) -> Case:
    values = assays(rng, 300, 12) + np.outer(np.linspace(-0.5, 0.5, _VISITS), rng.uniform(-2, 2, 12))
    return intervals(rng, values, np.log((1 + 0.25 * values[..., :signals].sum(axis=2)).clip(0.05)), signals)


@dependent("Treatments that start during follow-up")
def switching(rng: Rng, signals: int) -> Case:
    chances = np.geomspace(0.3, 0.005, 12)
    started = np.cumsum(rng.random((300, _VISITS, 12)) < chances, axis=1) > 0
    risk = 0.7 * started[..., :signals].sum(axis=2) + np.linspace(0, 1, _VISITS)
    return intervals(rng, started.astype(float), risk - risk.mean(), signals)


@dependent("Recurrent events under a frailty")
def recurrent(rng: Rng, signals: int) -> Case:
    """Every other feature is fixed."""
    values = assays(rng, 150, 12)
    values[:, :, ::2] = values[:, :1, ::2]
    risk = 0.35 * values[..., :signals].sum(axis=2) + rng.normal(0, 1, (len(values), 1))
    return intervals(rng, values, risk, signals, rate=0.3, recurrent=True)
