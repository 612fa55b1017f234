"""Cohorts in which little is a straight line, for benchmarks/curves.py. Each function takes a generator."""

from collections.abc import Callable, Iterable
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import special, stats

import koxkit
from benchmarks.cohorts import Case, Rng
from koxkit.data.arrays import Floats

_MEAN_FOLLOW_UP = 3.0  # where the hazard at the mean risk is 1
_IN_BLOCKS = range(0, 32, 7)  # the signals, each in a block of its own
_TURN = 0.45  # the time at which an effect reverses
_MANY_VALUES = 30  # beyond which a column is a measurement
_MOST_ROWS = 2000
_GENES = 500
_SAME_ORDER = 0.99  # a rank correlation
_MOST_SIGNALS = 6
_ROWS_PER_SIGNAL = 30
_FEW_ROWS = 400  # below which the effects grow, to stay as easy to find


def _case(rng: Rng, X: Floats | pd.DataFrame, risk: Floats, signals: Iterable[object]) -> Case:
    event_time = rng.exponential(np.exp(risk.mean() - risk))
    censoring_time = rng.exponential(_MEAN_FOLLOW_UP, len(risk))
    outcome = {"time": np.minimum(event_time, censoring_time), "event": event_time <= censoring_time}
    return Case(pd.DataFrame(X), outcome, set(signals))


def _normal_scores(values: Floats) -> Floats:
    return special.ndtri(stats.rankdata(values, axis=0) / (len(values) + 1))


def derived(rng: Rng) -> Case:
    """Three signals act in a J, and two null features follow the distance of each from its mean."""
    X = rng.standard_normal((1000, 30))
    signals = X[:, :3]
    X[:, 3:9] = 0.87 * X[:, 3:9] + 0.83 * np.abs(signals).repeat(2, axis=1)
    return _case(rng, X, np.sum(0.3 * signals + 0.35 * signals**2, axis=1), range(3))


def product(rng: Rng) -> Case:
    """Two pairs of signals have trends and a product, and two null features follow each product."""
    X = rng.standard_normal((1000, 30))
    pairs = X[:, 0:4:2] * X[:, 1:4:2]
    X[:, 4:8] = 0.87 * X[:, 4:8] + 0.5 * pairs.repeat(2, axis=1)
    return _case(rng, X, 0.4 * (X[:, :4].sum(axis=1) + pairs.sum(axis=1)), range(4))


@cache
def _support() -> pd.DataFrame:
    numbers = koxkit.datasets.load("support2")[0].select_dtypes("number").head(4000)
    mostly_seen = numbers.loc[:, numbers.isna().mean() < 0.2]
    return mostly_seen.fillna(mostly_seen.median())


def support(rng: Rng) -> Case:
    """Five of the SUPPORT study's measurements act in a J on their normal scores."""
    X = _support().to_numpy()
    signals = rng.choice(np.flatnonzero(_support().nunique() > _MANY_VALUES), 5, replace=False)
    scores = _normal_scores(X[:, signals])
    return _case(rng, X, np.sum(0.3 * scores + 0.25 * scores**2, axis=1), signals.tolist())


def _blocks(rng: Rng) -> Floats:
    """Eight blocks of four features, which correlate at 0.5."""
    shared = rng.standard_normal((800, 8)).repeat(4, axis=1)
    return (shared + rng.standard_normal(shared.shape)) / np.sqrt(2)


def u_shaped(rng: Rng) -> Case:
    X = _blocks(rng)
    return _case(rng, X, 0.25 * np.sum(X[:, _IN_BLOCKS] ** 2, axis=1), _IN_BLOCKS)


def straight(rng: Rng) -> Case:
    X = _blocks(rng)
    return _case(rng, X, 0.18 * X[:, _IN_BLOCKS].sum(axis=1), _IN_BLOCKS)


def crossing(rng: Rng) -> Case:
    """Every effect reverses at one time."""
    X = _blocks(rng)
    risk = 0.3 * X[:, _IN_BLOCKS].sum(axis=1)
    early = rng.exponential(np.exp(-risk))
    event_time = np.where(early < _TURN, early, _TURN + rng.exponential(np.exp(risk)))
    censoring_time = rng.uniform(0, 4, len(X))
    outcome = {"time": np.minimum(event_time, censoring_time), "event": event_time <= censoring_time}
    return Case(pd.DataFrame(X), outcome, set(_IN_BLOCKS))


def acting_centres(rng: Rng) -> Case:
    """Six unrecorded centres differ in their hazards, and shift eight null features."""
    X = rng.standard_normal((600, 30))
    centre = rng.integers(6, size=len(X))
    X[:, -8:] += rng.standard_normal((6, 8))[centre]
    return _case(rng, X, 0.5 * X[:, :4].sum(axis=1) + rng.normal(0, 0.7, 6)[centre], range(4))


def shifting_centres(rng: Rng) -> Case:
    """Four unrecorded centres shift twelve features, of which four act in a V."""
    X = rng.standard_normal((2000, 30))
    X[:, :12] += rng.normal(0, 2, (4, 12))[rng.integers(4, size=len(X))]
    return _case(rng, X, 0.5 * np.abs(X[:, :4]).sum(axis=1), range(4))


def plates(rng: Rng) -> Case:
    """Twelve unrecorded plates differ in their hazards, and shift all 60 features."""
    plate = rng.integers(12, size=600)
    X = rng.standard_normal((len(plate), 60)) + rng.normal(0, 0.7, (12, 60))[plate]
    return _case(rng, X, 0.35 * X[:, :6].sum(axis=1) + rng.normal(0, 0.8, 12)[plate], range(6))


@cache
def _real(name: str, genes: bool) -> pd.DataFrame:
    """A complete table: its genes of largest variance, or all its clinical columns on rows taken evenly.

    A number that repeats the order of an earlier one is left out, as either would be null given the other.
    """
    table = koxkit.datasets.as_published(name)[0]
    table = table.iloc[np.unique(np.linspace(0, len(table) - 1, _MOST_ROWS).astype(int))].reset_index(drop=True)
    table.attrs = {}
    numbers = table.select_dtypes("number")
    numbers = numbers.fillna(numbers.median())
    if genes:
        measured = numbers.loc[:, numbers.nunique() > _MANY_VALUES].drop(columns="age", errors="ignore")
        return measured[measured.var().nlargest(_GENES).index]
    repeats = np.triu(numbers.corr("spearman").abs() > _SAME_ORDER, 1).any(axis=0)
    return table.drop(columns=numbers.columns).join(numbers.loc[:, ~repeats])


def on_real_table(rng: Rng, name: str, genes: bool = False) -> Case:
    """Up to half of the measurements act: in turn as a J, a U and a hinge, and the first two also by their product."""
    table = _real(name, genes)
    numbers = table.select_dtypes("number")
    measurements = numbers.columns[numbers.nunique() > _MANY_VALUES]
    count = min(max(2, len(measurements) // 2), len(table) // _ROWS_PER_SIGNAL, _MOST_SIGNALS)
    signals = rng.choice(measurements, count, replace=False)
    scores = _normal_scores(table[signals].to_numpy(dtype=float)).T
    shapes = (lambda z: 0.4 * z + 0.35 * z**2, lambda z: 0.45 * z**2, lambda z: z.clip(0))
    risk = sum(shapes[k % len(shapes)](z) for k, z in enumerate(scores)) + 0.4 * scores[0] * scores[1]
    return _case(rng, table, risk * np.sqrt(max(1, _FEW_ROWS / len(table))), signals.tolist())


COHORTS: dict[str, Callable[[Rng], Case]] = {
    "Derived features": derived,
    "Features that follow a product": product,
    "J shapes in support2": support,
    "U shapes": u_shaped,
    "Effects that reverse": crossing,
    "Straight lines": straight,
    "Centres that act": acting_centres,
    "Centres that only shift": shifting_centres,
    "Twelve plates": plates,
    **{name: partial(on_real_table, name=name) for name in ("flchain", "rott2", "rhc", "Framingham", "whas500")},
    **{f"{name}, {_GENES} genes": partial(on_real_table, name=name, genes=True) for name in ("chop", "gse1992")},
}
