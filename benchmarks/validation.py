"""Validation and replication, for docs/prediction.md: ``python -m benchmarks.validation [PART ...]``."""

import sys
from collections import Counter

import numpy as np
import pandas as pd
from scipy import stats

import koxkit
from benchmarks.cohorts import Case, chain, followed
from benchmarks.common import mean_and_error, publish, replicated, table

_SEED = 26
_METHODS = ("guided", "posterior", "lasso")
_REAL = ("whas500", "GBSG2", "pbc", "veteran", "prostate", "actg", "wpbc", "nki70", "DLBCL", "chop")
_LEVEL = 0.1
_COHORTS = 5
_FEATURES = 50
_ACTING_IN = (5, 5, 3, 3, 2, 2, *[1] * 10)  # for each signal, how many cohorts
_EFFECTS = (0.2, 0.35)
_RULES = (
    "`replicate`",
    "Fisher's partial conjunction, with Benjamini-Hochberg",
    "in two of the lists",
    "in every list",
)


def _on_noise(replication: int, method: str) -> list[float]:
    """The concordance with selection inside the folds, and with selection on all the patients."""
    rng = np.random.default_rng([_SEED, replication])
    X = rng.standard_normal((120, 600))
    outcome = followed(rng, np.zeros(len(X)))
    if method != "ten strongest":
        found = koxkit.validate(X, **outcome, recipe=method, seed=replication)
        assert isinstance(found.result, koxkit.Result)
        return [found.concordance, found.result.validate(X, **outcome).concordance]
    strongest = koxkit.select(X, **outcome, recipe="marginal", seed=0).table["feature"][:10]
    return [np.nan, koxkit.validate(X[:, strongest], **outcome, recipe="lasso", seed=replication).concordance]


def noise() -> None:
    rows = []
    for method in ("guided", "lasso", "ten strongest"):
        held_out, first = replicated(_on_noise, 40, method).T
        rows.append(
            {"method": method, "koxkit.validate": mean_and_error(held_out), "selecting first": mean_and_error(first)}
        )
    publish("prediction.md", "noise", table(rows))


def _on_real(number: int, method: str) -> list[float]:
    found = koxkit.validate(*koxkit.datasets.load(_REAL[number]), recipe=method, seed=_SEED)
    return [found.concordance, float(np.mean(found.sizes)), found.scores.patients, len(found.shares)]


def real() -> None:
    columns: dict[str, list[str]] = {}
    for method in _METHODS:
        found = replicated(_on_real, len(_REAL), method)
        columns["patients x features"] = [*(f"{n:,.0f} x {p:,.0f}" for n, p in found[:, 2:]), ""]
        columns[method] = [
            f"{concordance:.3f} ({size:.1f})" for concordance, size in [*found[:, :2], found[:, :2].mean(axis=0)]
        ]
    publish("prediction.md", "real", table(pd.DataFrame({"cohort": [*_REAL, "mean"], **columns})))


def _by_fisher(p_values: np.ndarray) -> list[int]:
    rest = np.sort(p_values, axis=1)[:, 1:]
    combined = stats.chi2.sf(-2 * np.log(rest).sum(axis=1), 2 * rest.shape[1])
    return np.flatnonzero(stats.false_discovery_control(combined) <= _LEVEL).tolist()


def _over_cohorts(replication: int, effect: float, shared: bool) -> list[tuple[float, float]]:
    rng = np.random.default_rng([_SEED, replication])
    coef = np.zeros((_FEATURES, _COHORTS))
    for feature, count in zip(rng.permutation(_FEATURES), _ACTING_IN, strict=False):
        if shared or count == 1:
            coef[feature, rng.choice(_COHORTS, count, replace=False)] = rng.choice([-effect, effect])
    results = []
    for own in coef.T:
        X = chain(rng, 400, _FEATURES, 0.5)
        results.append(koxkit.select(X, **followed(rng, X @ own), recipe="guided", fdr=_LEVEL, seed=replication))
    listed = Counter(feature for result in results for feature in result.selected)
    selections = [
        koxkit.replicate(results, at_least=2).selected,
        _by_fisher(np.column_stack([result.details.evidence["p_value"] for result in results])),
        [feature for feature, count in listed.items() if count >= 2],
        [feature for feature, count in listed.items() if count == _COHORTS],
    ]
    truth = Case(pd.DataFrame(), {}, set(np.flatnonzero(np.count_nonzero(coef, axis=1) >= 2).tolist()))
    return [truth.errors(list(selected)) for selected in selections]


def replication() -> None:
    columns = {}
    for effect in _EFFECTS:
        found = replicated(_over_cohorts, 100, effect, True)
        columns[f"FDR, {effect}"] = [mean_and_error(own) for own in found[:, :, 0].T]
        columns[f"power, {effect}"] = [mean_and_error(own) for own in found[:, :, 1].T]
    found = replicated(_over_cohorts, 100, max(_EFFECTS), False)
    columns["FDR, none shared"] = [mean_and_error(own) for own in found[:, :, 0].T]
    publish("prediction.md", "replication", table(pd.DataFrame({"rule": _RULES, **columns})))


if __name__ == "__main__":
    from benchmarks import validation  # by its real name, so that workers can find its functions

    for part in sys.argv[1:] or ("noise", "real", "replication"):
        getattr(validation, part)()
