"""Checks of statistics."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from koxkit.core import Augmented, Covariates, Design, Loss, Model, Outcome, Statistic
from koxkit.core.model_kind import Cox
from koxkit.data.arrays import Bools, Floats, Ints
from koxkit.data.cohort import Cohort
from koxkit.methods.knockoffs.contrasts import compare
from koxkit.testing.common import cohort_of, repeatable, require

_ROWS = 160
_FEATURES = 12
SIGNALS = 3
_TRIALS = 14
_ROUNDING = 1e-3  # of the largest contrast
_FALSE_ALARM = 2e-4  # of each test


def small_cohort(rng: np.random.Generator, claim: str = "") -> tuple[Cohort, Floats]:
    """A cohort that needs what is claimed, and exact copies: its columns are independent."""
    versions = rng.standard_normal((3 if claim == "copies" else 2, _ROWS, _FEATURES))
    time = rng.exponential(np.exp(-versions[0, :, :SIGNALS].sum(axis=1)))
    outcome = Outcome(
        time,
        event=rng.random(_ROWS) < 0.8,
        entry=time * rng.random(_ROWS) / 2 if claim == "entry" else None,
        strata=rng.integers(2, size=_ROWS) if claim == "strata" else None,
        weights=rng.uniform(0.5, 2, _ROWS) if claim == "weights" else None,
    )
    competing = ~outcome.event & (np.arange(_ROWS) % 2 == 0)
    outcome = replace(outcome, causes=outcome.event + 2 * competing)
    covariates = Covariates.plain(versions[0])
    if claim == "groups":
        covariates = replace(covariates, groups=covariates.groups.clip(max=_FEATURES - 3))
    adjust = rng.standard_normal((_ROWS, 1)) if claim == "adjust" else None
    return Cohort.of(covariates, outcome, adjust), versions[1:]


class _Squares(Loss):
    def evaluate(self, eta: Floats, rows: Bools | None = None) -> tuple[float, Floats]:
        weights = self.weights if rows is None else self.weights * rows
        errors = eta + np.log(self.outcome.time)
        errors -= np.average(errors, weights=weights)
        return float(weights @ errors**2 / 2), weights * errors


class _LogTimes(Model):
    """Least squares, which is as unlike the Cox model as a check needs."""

    def loss(self, outcome: Outcome, ties: str) -> Loss:
        return _Squares(outcome)


def without_design(cohort: Cohort) -> Cohort:
    return replace(cohort, outcome=replace(cohort.outcome, entry=None, strata=None, weights=None))


def model_for(claim: str) -> Model:
    return _LogTimes() if claim == "models" else Cox()


def _facts(cohort: Cohort) -> dict[str, Floats]:
    """What a Gaussian sampler would tell. A statistic that found the originals by it would fail the checks."""
    return {"s": np.ones(len(cohort.columns)), "correlation": np.asarray(np.corrcoef(cohort.covariates.values.T))}


def _in_place(design: Augmented) -> Ints:
    """The slots of a design that has not been shuffled."""
    return np.arange(design.versions * len(design.groups)).reshape(design.versions, -1)


def _contrasts(
    statistic: Statistic, cohort: Cohort, copies: Floats, seed: int, swap: Bools | None = None, claim: str = ""
) -> Floats:
    """The contrasts, with the features in `swap` and their first copies in each other's places."""
    versions = np.array([cohort.covariates.values, *copies])
    groups = cohort.covariates.groups
    if swap is not None:
        versions[:2, :, swap[groups]] = versions[1::-1, :, swap[groups]]
    design = Augmented(
        np.hstack([*versions, cohort.adjust]), len(versions), groups, fitted=_facts(cohort), model=model_for(claim)
    )
    return compare(statistic, design, _in_place(design), cohort.outcome, np.random.default_rng(seed)).contrasts


def _coin_tosses(contrasts: Floats) -> tuple[int, int, bool]:
    """The originals' wins, the copies', and whether those could come from a fair coin."""
    wins = int(np.sum(contrasts > 0))
    losses = int(np.sum(contrasts < 0))
    return wins, losses, wins + losses == 0 or stats.binomtest(wins, wins + losses).pvalue > _FALSE_ALARM


def _check_blind_to_types(statistic: Statistic, rng: np.random.Generator) -> Iterator[str]:
    """The null features are made 0/1, and their copies stay Gaussian with the same mean and variance."""
    nulls = []
    for trial in range(_TRIALS):
        cohort, copies = small_cohort(rng)
        values = cohort.covariates.values.copy()
        values[:, SIGNALS:] = values[:, SIGNALS:] > 0
        copies[:, :, SIGNALS:] = 0.5 + copies[:, :, SIGNALS:] / 2
        binary = Cohort.of(Covariates.plain(values), cohort.outcome)
        nulls.append(_contrasts(statistic, binary, copies, trial)[SIGNALS:])
    wins, losses, fair = _coin_tosses(np.array(nulls))
    require(
        fair,
        statistic,
        f"tells null 0/1 columns from their Gaussian copies: the originals won {wins} times and the copies {losses}. "
        "Set sees_types = True, so that it is refused on discrete columns unless the sampler keeps their type.",
    )
    yield "treats a discrete column and a continuous copy alike"


def _check_flips(statistic: Statistic, cases: list[tuple[Cohort, Floats]], contrasts: list[Floats]) -> Iterator[str]:
    """Check seeding and the flip-sign property on some cohorts with their copies, and add each one's `contrasts`."""
    cohort, copies = cases[0]
    X = np.hstack([cohort.covariates.values, *copies, cohort.adjust])
    design = Augmented(X, 2, cohort.covariates.groups, fitted=_facts(cohort))

    def run(source: np.random.Generator) -> Floats:
        return compare(statistic, design, _in_place(design), cohort.outcome, source).contrasts

    yield from repeatable(statistic, run, design.X, cohort.outcome.time, cohort.outcome.event)
    is_random = not np.array_equal(run(np.random.default_rng(1)), run(np.random.default_rng(2)))
    errors = []
    leaning = []
    for trial, (cohort, copies) in enumerate(cases):
        swap = np.arange(len(cohort.features)) % 3 != trial % 3
        before = _contrasts(statistic, cohort, copies, trial)
        after = _contrasts(statistic, cohort, copies, trial, swap)
        scale = max(np.abs(before).max(), np.abs(after).max(), 1e-300)
        errors.append(np.abs(after - np.where(swap, -before, before)).max() / scale)
        leaning.append((after + before)[swap].sum() / scale)
        contrasts.append(before)

    exact = np.median(errors) < _ROUNDING
    require(
        exact or (is_random and stats.ttest_1samp(leaning, 0).pvalue > _FALSE_ALARM),
        statistic,
        "lacks the flip-sign property. Swapping a feature with its copy must flip that contrast's sign and change "
        f"no other, but the contrasts were off by {np.median(errors):.1%} of the largest. It favours a position, such "
        "as the originals' in the first half of design.X. Scale, screen, tune and break ties alike for every column.",
    )
    yield "has the flip-sign property" if exact else "has the flip-sign property, on average over its own randomness"


def _check_signs(statistic: Statistic, contrasts: list[Floats]) -> Iterator[str]:
    signals, nulls = np.hsplit(np.array(contrasts), [SIGNALS])
    wins, losses, fair = _coin_tosses(nulls)
    require(
        fair,
        statistic,
        f"gives null features asymmetric signs: the originals won {wins} times and the copies {losses}. The filter "
        "counts the copies' wins to estimate the false discoveries, so each null sign must be a fair coin.",
    )
    yield "gives null features symmetric signs"
    lesson = "never ranked a strong signal above its copy. Larger scores must mean more important."
    require((signals > 0).any(), statistic, lesson)


def check_statistic_on(statistic: Statistic, rng: np.random.Generator, design: Design) -> Iterator[str]:
    """Check a statistic on the cohorts of one design. Any copies serve the flip-sign property, so rows are shuffled."""
    cohorts = [cohort_of(design, rng)[0] for _ in range(_TRIALS)]
    cases = [(cohort, rng.permutation(cohort.covariates.values)[None]) for cohort in cohorts]
    yield from _check_flips(statistic, cases, [])


def check_statistic(statistic: Statistic, rng: np.random.Generator) -> Iterator[str]:
    contrasts: list[Floats] = []
    yield from _check_flips(statistic, [small_cohort(rng) for _ in range(_TRIALS)], contrasts)
    yield from _check_signs(statistic, contrasts)
    if not statistic.sees_types:
        yield from _check_blind_to_types(statistic, rng)

    for claim in sorted(statistic.supports):
        needy, copies = small_cohort(rng, claim)
        given = _contrasts(statistic, needy, copies, seed=1, claim=claim)
        if claim == "models":
            ignored = np.array_equal(given, _contrasts(statistic, needy, copies, seed=1))
            require(not ignored, statistic, "claims to support 'models', but ignores design.model.")
        if claim in ("strata", "entry", "weights"):
            bare = without_design(needy)
            ignored = np.array_equal(given, _contrasts(statistic, bare, copies, seed=1))
            require(not ignored, statistic, f"claims to support '{claim}', but ignores outcome.{claim}.")
        yield f"supports '{claim}'"
