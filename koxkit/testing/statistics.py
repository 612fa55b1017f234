"""Checks of statistics and solvers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from koxkit.core import Augmented, Covariates, Outcome, Solver, Statistic
from koxkit.core.interfaces import checked_path
from koxkit.cox import Problem
from koxkit.cox.path import default_alphas
from koxkit.data.arrays import Bools, Floats
from koxkit.data.cohort import Cohort
from koxkit.methods.knockoffs.contest import compete
from koxkit.testing.common import repeatable, require

_ROWS, _FEATURES, _SIGNALS, _TRIALS = 160, 12, 3, 14


def _cohort(rng: np.random.Generator, claims: frozenset[str] | set[str]) -> tuple[Cohort, Floats]:
    """A cohort with all that `claims` allows, and exact copies: its columns are independent."""
    versions = rng.standard_normal((3 if "copies" in claims else 2, _ROWS, _FEATURES))
    time = rng.exponential(np.exp(-versions[0, :, :_SIGNALS].sum(axis=1)))
    outcome = Outcome(
        time,
        rng.random(_ROWS) < 0.8,
        time * rng.random(_ROWS) / 2 if "entry" in claims else None,
        rng.integers(2, size=_ROWS) if "strata" in claims else None,
        rng.uniform(0.5, 2, _ROWS) if "weights" in claims else None,
    )
    covariates = Covariates.plain(versions[0])
    if "groups" in claims:
        covariates = replace(covariates, groups=covariates.groups.clip(max=_FEATURES - 3))
    return Cohort.of(covariates, outcome, rng.standard_normal((_ROWS, int("adjust" in claims)))), versions[1:]


def _contrasts(statistic: Statistic, cohort: Cohort, copies: Floats, swap: Bools, rng: np.random.Generator) -> Floats:
    """The contrasts with the features in `swap` and their first copies in each other's places."""
    versions, groups = np.array([cohort.covariates.values, *copies]), cohort.covariates.groups
    versions[:2, :, swap[groups]] = versions[1::-1, :, swap[groups]]
    design = Augmented(np.hstack([*versions, cohort.adjust]), len(versions), groups)
    return compete(statistic, design, np.arange(versions[:, 0].size).reshape(len(versions), -1), cohort, rng).contrasts


def check_statistic(statistic: Statistic, rng: np.random.Generator) -> Iterator[str]:
    cohort, copies = _cohort(rng, frozenset())
    design, slots = (
        Augmented(np.hstack([cohort.covariates.values, *copies]), 2, cohort.covariates.groups),
        np.arange(24),
    )
    inputs = design.X, cohort.outcome.time, cohort.outcome.event

    def run(source: np.random.Generator) -> Floats:
        return compete(statistic, design, slots.reshape(2, -1), cohort, source).contrasts

    yield from repeatable(statistic, run, *inputs)
    random = not np.array_equal(run(np.random.default_rng(1)), run(np.random.default_rng(2)))

    errors, leaning, nulls, found = [], [], [], []
    for trial in range(_TRIALS):
        cohort, copies = _cohort(rng, frozenset())
        swap = np.arange(_FEATURES) % 3 != trial % 3
        before, after = (
            _contrasts(statistic, cohort, copies, s, np.random.default_rng(trial)) for s in (swap & False, swap)
        )
        scale = max(np.abs(before).max(), np.abs(after).max(), 1e-300)
        errors.append(np.abs(after - np.where(swap, -before, before)).max() / scale)
        leaning.append((after + before)[swap].sum() / scale)
        nulls += np.sign(before[_SIGNALS:]).tolist()
        found.append(np.sum(before[:_SIGNALS] > 0))
    exact = np.median(errors) < 1e-3
    require(
        exact or (random and stats.ttest_1samp(leaning, 0).pvalue > 2e-4),
        statistic,
        "lacks the flip-sign property. Swapping a feature with its copy must flip that contrast's sign and change "
        f"no other, but the contrasts were off by {np.median(errors):.1%} of the largest. It favours a position, such "
        "as the originals' in the first half of design.X. Scale, screen, tune and break ties alike for every column.",
    )
    yield "has the flip-sign property" + ("" if exact else ", on average over its own randomness")
    wins, losses = nulls.count(1), nulls.count(-1)
    require(
        not wins + losses or stats.binomtest(wins, wins + losses).pvalue > 2e-4,
        statistic,
        f"gives null features asymmetric signs: the originals won {wins} times and the copies {losses}. The filter "
        "counts the copies' wins to estimate the false discoveries, so each null sign must be a fair coin.",
    )
    yield "gives null features symmetric signs"
    require(
        sum(found), statistic, "never ranked a strong signal above its copy. Larger scores must mean more important."
    )

    for claim in sorted(statistic.supports):
        cohort, copies = _cohort(rng, {claim})
        stay = np.zeros(len(cohort.features), dtype=bool)
        given = _contrasts(statistic, cohort, copies, stay, np.random.default_rng(1))
        if claim in ("strata", "entry", "weights"):
            bare = replace(cohort, outcome=Outcome(cohort.outcome.time, cohort.outcome.event))
            ignored = np.array_equal(given, _contrasts(statistic, bare, copies, stay, np.random.default_rng(1)))
            require(not ignored, statistic, f"claims to support '{claim}', but ignores outcome.{claim}.")
        yield f"supports '{claim}'"


def _violation(solver: Solver, claims: frozenset[str] | set[str], rng: np.random.Generator) -> float:
    """The largest KKT violation along a short path, on all rows and on a fold, as a share of the penalty."""
    cohort, _ = _cohort(rng, claims)
    factors = np.r_[np.ones(_FEATURES), np.zeros(cohort.adjust.shape[1])]
    problem = Problem(np.hstack([cohort.covariates.values, cohort.adjust]), cohort.outcome, penalty_factor=factors)
    alphas, subsets = (
        default_alphas(problem, 12, 0.05),
        np.array([np.ones(_ROWS, dtype=bool), np.arange(_ROWS) % 5 > 0]),
    )
    worst = 0.0
    for alpha, coefs in zip(alphas, list(checked_path(solver, problem, alphas, subsets)), strict=True):
        for coef, rows, spread in zip(coefs, subsets, problem.spreads(subsets), strict=True):
            slope = problem.loss(problem.X @ coef, rows)[1] @ problem.X / problem.weights[rows].sum() / alpha / spread
            excess = np.where(coef != 0, np.abs(slope + factors * np.sign(coef)), np.abs(slope) - factors)
            worst = max(worst, float(excess.max()))
    return worst


def check_solver(solver: Solver, rng: np.random.Generator) -> Iterator[str]:
    cohort, _ = _cohort(rng, frozenset())
    problem, rows = Problem(cohort.covariates.values, cohort.outcome), np.ones((1, _ROWS), dtype=bool)
    yield from repeatable(solver, lambda _: list(checked_path(solver, problem, np.array([0.2, 0.1]), rows)), problem.X)
    for claim in ["", *sorted(solver.supports)]:
        worst = _violation(solver, {claim}, rng)
        require(
            worst < 0.02,
            solver,
            f"misses the KKT conditions by {worst:.0%} of the penalty{f' with {claim}' * bool(claim)}. Check its "
            "tolerance, that its zeros are exact, that the loss is divided by the subset's rows, and that each "
            "penalty is multiplied by problem.penalty_factor and problem.spreads(subsets).",
        )
        yield f"supports '{claim}'" if claim else "meets the KKT conditions, with exact zeros"
