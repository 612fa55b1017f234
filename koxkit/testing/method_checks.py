"""Checks of methods, on small cohorts whose null features are correlated with the signals."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import stats

from koxkit.core import Cohort, Covariates, Design, Method, Outcome
from koxkit.core.component import label_of
from koxkit.core.findings import features_behind
from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.core.method_kind import model_of
from koxkit.covariates.imputation import with_medians
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.cohort import Treatment
from koxkit.data.source import STREAMING, StreamedMatrix
from koxkit.methods.generic import checked_findings
from koxkit.studies.replication import simulate
from koxkit.testing.common import cohort_of, repeatable, require

_ROWS = 150
_PAIRS = 5  # the first feature of a pair may be a signal, and the second is its null neighbour
_SIGNALS = 3
_CORRELATION = 0.6
_EFFECT = 0.9
_TRIALS = 30
_FALSE_ALARM = 5e-4  # of each test
_REMEDY = "If it bounds no error rate, set error_rate = None, and results will say so."


def paired_cohort(rng: np.random.Generator, signals: int = _SIGNALS) -> Cohort:
    """Simulate pairs of correlated features. The first ones of the first few pairs raise the hazard."""
    first, noise = rng.standard_normal((2, _ROWS, _PAIRS))
    second = _CORRELATION * first + np.sqrt(1 - _CORRELATION**2) * noise
    time = rng.exponential(np.exp(-_EFFECT * first[:, :signals].sum(axis=1)))
    outcome = Outcome(time, rng.random(_ROWS) < 0.8)
    return Cohort.of(Covariates.plain(np.hstack([first, second])), outcome)


def needing(need: str, cohort: Cohort, rng: np.random.Generator) -> Cohort:
    """Give the same cohort, but in need of one thing more."""
    covariates = cohort.covariates
    outcome = cohort.outcome
    if need == "groups":
        groups = covariates.groups.clip(max=_PAIRS)
        return Cohort.of(replace(covariates, groups=groups), outcome)
    if need == "adjust":
        adjust = covariates.values[:, :1] + rng.standard_normal((_ROWS, 1))
        return Cohort.of(replace(covariates, given=adjust), outcome, adjust)
    if need == "gaps":
        return with_medians(replace(cohort, gaps=rng.random(covariates.values.shape) < 0.1))
    if need == "treatment":
        return replace(cohort, treatment=Treatment(rng.random(_ROWS) < 0.5))
    if need == "patients":  # each has a second interval, which starts where the first one stops
        first, second = np.split(outcome.time, 2)
        intervals = {"entry": np.r_[0 * first, first], "time": np.r_[first, first + second]}
        return replace(
            cohort, outcome=Outcome(event=outcome.event, patients=np.arange(_ROWS) % len(first), **intervals)
        )
    extras = {
        "clusters": np.arange(_ROWS) // 3,
        "strata": rng.integers(2, size=_ROWS),
        "entry": outcome.time * rng.random(_ROWS) / 2,
        "weights": rng.uniform(0.5, 2, _ROWS),
    }
    changes: dict[str, Any] = {need: extras[need]}
    return replace(cohort, outcome=replace(outcome, **changes))


def _numbers(method: Method, cohort: Cohort, rng: np.random.Generator) -> Floats:
    """Give the features that some discovery holds, and then each column of their evidence."""
    findings = checked_findings(method, cohort, rng)
    assert isinstance(findings.evidence, Mapping)
    features = np.arange(len(cohort.features))
    held = [feature for own in compress(features_behind(findings), findings.selected) for feature in own]
    return np.array([np.isin(features, held), *(each[features] for each in findings.evidence.values())], dtype=float)


def _discoveries(method: Method, cohort: Cohort, truth: Bools, rng: np.random.Generator) -> tuple[int, int]:
    """Count a method's true discoveries and its false ones. A group is false if it holds no signal."""
    findings = checked_findings(method, cohort, rng)
    are_true = [bool(truth[features].any()) for features in compress(features_behind(findings), findings.selected)]
    return sum(are_true), len(are_true) - sum(are_true)


def _on_paired_cohorts(method: Method, signals: int, rng: np.random.Generator) -> Ints:
    """Give the true and the false discoveries, as (2, cohorts)."""
    cohorts = (paired_cohort(rng, signals) for _ in range(_TRIALS))
    return np.transpose([_discoveries(method, each, np.arange(len(each.features)) < signals, rng) for each in cohorts])


def _check_level(method: Method, rng: np.random.Generator) -> Iterator[str]:
    level = method.level
    claimed = f"claims that the FDR is at most {level:g}, but"

    alarms = int(np.count_nonzero(_on_paired_cohorts(method, 0, rng)[1]))
    require(
        stats.binom.sf(alarms - 1, _TRIALS, level) > _FALSE_ALARM,
        method,
        f"{claimed} selected something from pure noise in {alarms} of {_TRIALS} cohorts. {_REMEDY}",
    )
    found, false = _on_paired_cohorts(method, _SIGNALS, rng)
    _require_level(method, false / (found + false).clip(1), "where null features are correlated with signals")
    yield f"holds its FDR at {level:g}, on pure noise and beside correlated signals"


def _require_level(method: Method, shares: Floats, where: str) -> None:
    allowance = stats.t.isf(_FALSE_ALARM, _TRIALS - 1) * stats.sem(shares)
    require(
        shares.mean() <= method.level + allowance,
        method,
        f"claims that the FDR is at most {method.level:g}, but it is {shares.mean():.2f} {where}. A feature is null if "
        f"it tells nothing given all the others. {_REMEDY}",
    )


def _check_least_levels(method: Method, cohort: Cohort) -> Iterator[str]:
    least = checked_findings(method, cohort, np.random.default_rng(1)).smallest_levels
    if least is None:
        return
    stricter = method.replace(fdr=method.level / 2)
    again = checked_findings(stricter, cohort, np.random.default_rng(1)).smallest_levels
    require(
        again is not None and np.allclose(least, again),
        method,
        f"gives other smallest_levels at {stricter.level:g} than at {method.level:g}. A study and `refilter` answer "
        "every level from one run's, so they must not depend on its level. If they do, leave them out.",
    )
    yield "gives least levels that do not depend on its own level"


def check_method_on(method: Method, rng: np.random.Generator, design: Design) -> Iterator[str]:
    """Check a method on the cohorts of one design, and on no others."""
    cohort, _ = cohort_of(design, rng)
    inputs = cohort.covariates.values, cohort.outcome.time, cohort.outcome.event
    yield from repeatable(method, lambda source: _numbers(method, cohort, source), *inputs)
    yield from _check_least_levels(method, cohort)
    counts = []
    for _ in range(_TRIALS):
        cohort, truth = simulate(design, rng, model_of(method).risk)
        counts.append([truth.sum(), *_discoveries(method, cohort, truth, rng)])
    signals, found, false = np.transpose(counts)
    if signals.any():
        require(found.any(), method, f"never selected a signal, in {_TRIALS} cohorts of the {label_of(design)}.")
        yield f"finds signals of the {label_of(design)}"
    if method.error_rate in ("fdr", "bayesian-fdr"):
        _require_level(method, false / (found + false).clip(1), f"on the {label_of(design)}")
        yield f"holds its FDR at {method.level:g} there"


def check_method(method: Method, rng: np.random.Generator) -> Iterator[str]:
    cohort = paired_cohort(rng)
    inputs = cohort.covariates.values, cohort.outcome.time, cohort.outcome.event
    yield from repeatable(method, lambda source: _numbers(method, cohort, source), *inputs)
    yield from _check_least_levels(method, cohort)

    # Five signals, as one draw of knockoff+ can report no fewer.
    selected, *evidence = np.mean([_numbers(method, paired_cohort(rng, _PAIRS), rng) for _ in range(5)], axis=0)
    require(selected[:_PAIRS].any(), method, f"never selected any of {_PAIRS} strong signals.")
    yield "finds strong signals"
    if evidence:
        require(
            evidence[0][:_PAIRS].mean() > evidence[0][_PAIRS:].mean(),
            method,
            "gives signals less evidence than nulls. The first column of evidence must be larger where it is stronger, "
            "so put p-values second.",
        )
        yield "ranks signals above nulls"

    if method.error_rate in ("fdr", "bayesian-fdr"):
        yield from _check_level(method, rng)
    elif method.error_rate is None:
        yield "claims no guarantee, as its results will say"

    without = _numbers(method, cohort, np.random.default_rng(1))
    for need in sorted(method.supports & {*EVERY_DESIGN, *DEPENDENT_ROWS, "gaps", "treatment"}):
        given = _numbers(method, needing(need, cohort, rng), np.random.default_rng(1))
        # A few distinct values, such as counts, may well stay the same.
        could_tell = bool(evidence) and len(np.unique(without[1])) > _PAIRS
        ignored = could_tell and np.array_equal(given, without)
        require(not ignored, method, f"claims to support '{need}', but gives the same evidence with and without.")
        yield f"supports '{need}'"
    if STREAMING in method.supports:
        values = cohort.covariates.values
        on_disk: Any = StreamedMatrix((len(values), values.shape[1]), lambda columns: values[:, columns].T)
        streamed = replace(cohort, covariates=replace(cohort.covariates, values=on_disk))
        is_same = np.allclose(_numbers(method, streamed, np.random.default_rng(1)), without)
        require(is_same, method, "gives other evidence when its features stream than when they are an array.")
        yield f"supports '{STREAMING}'"
