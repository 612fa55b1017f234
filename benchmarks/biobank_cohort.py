"""A simulated biobank: proteins, and the dates of diseases that go together, some of which nothing bears on."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.cohorts import Rng
from koxkit.data.arrays import Floats

OPTIONS: dict[str, Any] = {"start": "baseline", "death": "died", "closing": "2022-12-31", "adjust": ["age", "sex"]}
_FACTORS = 10
_FAMILIES = 4  # of diseases, each with an unrecorded frailty and some proteins of its own
_FRAILTY = 0.7  # its standard deviation
_SIGNALS = 8  # of a disease that has any, of which half are its family's
_NULL_EVERY = 3  # diseases
_RAREST = 0.004  # incidence, over the whole follow-up
_COMMONEST = 0.15
_PREVALENCE = 0.4  # as a share of the incidence
_MARKED = 3  # proteins that each disease raises in those who have it,
_MARK = 1.0  # by so many standard deviations
_DAYS = 5000  # of follow-up, about
_DEATHS = 0.1


class Biobank(NamedTuple):
    table: pd.DataFrame
    signals: set[tuple[str, str]]  # pairs of a disease and a protein

    def errors(self, selected: list[tuple[str, Any]]) -> tuple[float, float]:
        """The false discovery proportion over pairs, and the power."""
        true = len(self.signals.intersection(selected))
        return (len(selected) - true) / max(len(selected), 1), true / len(self.signals) if self.signals else np.nan


def _proteins(rng: Rng, people: int, count: int, age: Floats) -> Floats:
    """(proteins, people), which follow common factors, their neighbours and age."""
    factors = np.vstack([rng.standard_normal((_FACTORS, people)), age])
    proteins = np.empty((count, people))
    local = rng.standard_normal(people)
    for protein in proteins:
        local = 0.5 * local + 0.75**0.5 * rng.standard_normal(people)
        protein[:] = 0.8 * local + 0.6 * rng.standard_normal(len(factors)) @ factors / np.sqrt(len(factors))
    return proteins


def biobank(rng: Rng, people: int, proteins: int, diseases: int, missing: float = 0.0, size: float = 5.0) -> Biobank:
    """Effects are `size` over the root of the expected events, and at most 0.5.

    Those who have a disease at baseline have some other proteins raised by it, and its date is before baseline.
    """
    age = rng.standard_normal(people)
    sex = rng.integers(2, size=people)
    X = _proteins(rng, people, proteins, age)
    baseline = pd.Timestamp("2007-06-01") + pd.to_timedelta(rng.integers(1200, size=people), "D")
    death = rng.exponential(_DAYS / _DEATHS * np.exp(-0.6 * age))
    frailties = _FRAILTY * rng.standard_normal((_FAMILIES, people))
    of_families = rng.choice(proteins, (_FAMILIES, _SIGNALS // 2), replace=False)
    incidences = np.exp(rng.uniform(np.log(_RAREST), np.log(_COMMONEST), diseases))
    prevalent = rng.random((diseases, people)) < _PREVALENCE * incidences[:, None]
    for cases in prevalent:
        X[np.ix_(rng.choice(proteins, _MARKED, replace=False), cases)] += _MARK

    def dates(days: Floats) -> pd.DatetimeIndex:
        whole = np.ceil(days.clip(max=2 * _DAYS)).astype(int)
        return (baseline + pd.to_timedelta(whole, "D")).where(days < 2 * _DAYS)

    columns = {"age": (57 + 8 * age).round(1), "sex": sex, "baseline": baseline, "died": dates(death)}
    signals = set()
    for number, incidence in enumerate(incidences):
        name = f"first_{number:03}"
        risk = 0.5 * age + 0.3 * sex + frailties[number % _FAMILIES]
        if size and number % _NULL_EVERY != _NULL_EVERY - 1:
            own = np.union1d(of_families[number % _FAMILIES], rng.choice(proteins, _SIGNALS // 2))
            risk += rng.choice([-1, 1], len(own)) * min(size / np.sqrt(incidence * people), 0.5) @ X[own]
            signals |= {(name, f"protein_{k}") for k in own}
        onset = rng.exponential(_DAYS / incidence * np.mean(np.exp(risk)) * np.exp(-risk))
        onset[onset > death] = np.inf
        columns[name] = dates(np.where(prevalent[number], -rng.uniform(1, _DAYS, people), onset))
    if missing:
        for protein in X:
            protein[rng.random(people) < missing * np.where(death < _DAYS, 3.0, 0.75)] = np.nan
    measured = pd.DataFrame(X.T, copy=False).rename(columns="protein_{}".format)
    return Biobank(pd.concat([pd.DataFrame(columns), measured], axis=1), signals)
