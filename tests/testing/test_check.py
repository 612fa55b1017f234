from dataclasses import replace

import numpy as np
import pytest

from koxkit.core import Construction, Covariance, Filter, Sampler, Statistic
from koxkit.filters import Knockoff, KnockoffPlus
from koxkit.methods.knockoffs.filters.thresholds import Thresholds
from koxkit.runtime.registry import registry
from koxkit.samplers import Gaussian, Sequential
from koxkit.statistics import LCD, Newton
from koxkit.studies.designs import AR1
from koxkit.testing import ContractError, check


def built_ins():
    for (kind, name), claims in registry().claims.items():
        if "koxkit" in claims:
            simulates = kind in ("method", "filter")  # many cohorts, to measure an error rate
            yield pytest.param(kind, name, marks=[pytest.mark.slow] if simulates else [])


@pytest.mark.parametrize(("kind", "name"), list(built_ins()))
def test_every_built_in_passes(kind, name):
    assert len(check(name, kind=kind)) >= 3


def sampler(draw):
    class Wrong(Sampler):
        def fit(self, covariates, copies):
            return lambda rng: draw(covariates.values, rng)

    return Wrong


class Unconditional(Gaussian):
    def fit(self, covariates, copies):
        return super().fit(type(covariates).plain(covariates.values), copies)


class Favouring(LCD):
    def score(self, design, outcome, rng):
        return super().score(design, outcome, rng).values * np.repeat([1.05, 1], design.X.shape[1] // 2)


class BreaksTies(Statistic):
    def score(self, design, outcome, rng):
        first = np.arange(design.X.shape[1]) < len(design.groups)
        return LCD(alpha=0.15).score(design, outcome, rng).values + 1e-9 * first


class IgnoresStrata(LCD):
    def score(self, design, outcome, rng):
        return super().score(design, type(outcome)(outcome.time, outcome.event, outcome.entry), rng)


class NoPlusOne(Knockoff):
    error_rate = "fdr"


class Voting(KnockoffPlus):
    supports = frozenset({"copies", "draws"})

    def select(self, contrasts, copies):
        return np.any([KnockoffPlus().select(draw[None], copies).selected for draw in contrasts], axis=0)


class TakesZeros(Filter):
    fdr: float = 0.2

    def select(self, contrasts, copies):
        return contrasts[0] >= 0


class OneCopyOnly(Construction):
    def solve(self, correlation, copies):
        return np.full(len(correlation), 2 * np.linalg.eigvalsh(correlation)[0])


class Identity(Covariance):
    def estimate(self, values, basis):
        return np.eye(values.shape[1])


class HalfPenalty(Newton):
    def path(self, problem, alphas, subsets):
        return super().path(problem, alphas / 2, subsets)


class Unseeded(AR1):
    def covariates(self, rng):
        return super().covariates(np.random.default_rng())


def misled(change):
    """A Gaussian sampler whose correlation matrix has been changed."""

    class Changed(Covariance):
        def estimate(self, values, basis):
            signs = np.sign(basis.diagonal())  # the sampler turns some columns round
            return change(np.corrcoef(values.T * signs[:, None])) * np.outer(signs, signs)

    return Gaussian(covariance=Changed())


def one_correlation(matrix):
    return np.where(np.eye(len(matrix)), 1, matrix[np.triu_indices(len(matrix), 1)].mean())


class Rounding(Gaussian):
    """Keeps a common 0/1 column as it is, but turns 10% into 1%."""

    supports = frozenset({"types"})

    def fit(self, covariates, copies):
        draw, means = Sequential().fit(covariates, copies), covariates.values.mean(axis=0)
        rare = np.isin(covariates.values, (0, 1)).all(axis=0) & (means < 0.2)
        return lambda rng: draw(rng) * np.where(rare, rng.random(covariates.values.shape) < 0.1, 1)


class HalfOffset(Filter):
    fdr: float = 0.2

    def select(self, contrasts, copies):
        tally = Thresholds(contrasts[0], copies)
        return contrasts[0] >= tally.first(tally.estimated_fdp(0.5) <= self.fdr)


class BestDraw(Voting):
    def select(self, contrasts, copies):
        return max((KnockoffPlus().select(draw[None], copies).selected for draw in contrasts), key=sum)


class Splitting(Statistic):
    """The best cut of each column, of which a continuous one has more."""

    def score(self, design, outcome, rng):
        residuals = np.log(outcome.time) - np.log(outcome.time).mean()
        below = [np.greater.outer(np.unique(column)[1:], column) for column in design.X.T]
        return np.array([np.abs(cuts @ residuals).max() for cuts in below])


class FindsTheOriginals(LCD):
    def score(self, design, outcome, rng):
        bonus = [
            np.isclose(np.corrcoef(version.T), design.fitted["correlation"]).sum(axis=0) > 1
            for version in np.hsplit(design.X, design.versions)
        ]
        return np.concatenate(bonus) + 0.0


def untruthful(change):
    class Untruthful(AR1):
        def simulate(self, rng):
            return change(super().simulate(rng), rng)

    return Untruthful(n=200, p=12, signals=3, placement="first")


class WrongLaw(AR1):
    def law(self, rng):
        return AR1(p=self.p, rho=0.3).law(rng)


@pytest.mark.parametrize(
    ("component", "lesson"),
    [
        (sampler(lambda X, rng: rng.permutation(X)), "not swap exchangeable.*Permuted rows"),
        (sampler(lambda X, rng: rng.normal(X.mean(0), X.std(0), X.shape)), "not swap exchangeable.*independently"),
        (sampler(lambda X, rng: X), "merely X again"),
        (sampler(lambda X, rng: rng.standard_normal(X.shape)), "user's units"),
        (sampler(lambda X, rng: np.random.default_rng().permutation(X)), "two results from one seed"),
        (sampler(lambda X, rng: rng.shuffle(X) or X), "changed its input"),
        (sampler(lambda X, rng: X.T), "returned shape"),
        (Unconditional, "the given covariate|not swap exchangeable"),
        (Favouring, "flip-sign"),
        (Favouring(alpha=0.05), "flip-sign"),
        (BreaksTies, "asymmetric signs"),
        (IgnoresStrata(alpha=0.05), "ignores outcome.strata"),
        (NoPlusOne, r"claims that the FDR is at most 0\.2.*\+1"),
        (Voting, "draws = 5"),
        (TakesZeros, "zero is never a threshold"),
        (OneCopyOnly, "infeasible with copies = 4"),
        (Identity, "is off by"),
        (HalfPenalty, "KKT"),
        (Unseeded, "two results from one seed"),
        (misled(one_correlation), "not swap exchangeable|model of the covariance"),
        (misled(np.abs), "not swap exchangeable|model of the covariance"),
        (misled(np.flip), "not swap exchangeable|model of the covariance"),
        (Rounding, r"held by 9\d\.\d% of their copies"),
        (HalfOffset, "with [12] signals"),
        (BestDraw, "draws = 5"),
        (Splitting, "Set sees_types = True"),
        (FindsTheOriginals(alpha=0.05), "flip-sign|asymmetric"),
        (untruthful(lambda made, rng: replace(made, truth=np.roll(made.truth, 1))), "such as number 0"),
        (untruthful(lambda made, rng: replace(made, outcome=made.outcome.take(rng.permutation(200)))), "no effect"),
        (WrongLaw, "law that its covariates do not follow"),
    ],
    ids=range(30),
)
def test_wrong_components_fail_with_a_lesson(component, lesson):
    with pytest.raises(ContractError, match=lesson):
        check(component)


@pytest.mark.parametrize(
    "harder",
    [{"shape": "quadratic"}, {"shape": "step", "effect": 2}, {"late_effect": -1}, {"skew": 1.5}, {"signals": 0}],
    ids=str,
)
def test_a_hard_truth_is_not_taken_for_a_wrong_one(harder):
    assert "calls no feature null that clearly bears on the outcome" in check(AR1(p=30, rho=0.8, **harder))
