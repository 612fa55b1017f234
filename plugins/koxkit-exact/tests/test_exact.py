"""The samplers are exact, by enumeration and by the swap test, and the swap test sees slight faults in them."""

import inspect
from dataclasses import replace
from itertools import product
from types import ModuleType

import numpy as np
import pytest
from koxkit_exact import Chain, Density, Markov, Metro, MetroConditional, StateChain, TChain, markov, metro
from scipy import stats

import koxkit
from koxkit.core import Covariates
from koxkit.errors import DataError, RecipeError
from koxkit.methods import Guided
from koxkit.testing import ContractError, check

BUGS = {
    "no normaliser": (markov, "before * step[copy] / normaliser", "before * step[copy]"),
    "the earlier copy is ignored": (markov, "before * step[copy] / normaliser", "before"),
    "the real value stands for its copy": (markov, "step[copy] /", "step[codes[column]] /"),
    "a transposed normaliser": (markov, "(before @ step)", "(before @ step.T)"),
    "the last copy ignores the others": (markov, "drawn[-1] = choose(before,", "drawn[-1] = choose(step[codes[-2]],"),
    "earlier decisions are ignored": (metro, " + earlier[1] - earlier[0]", ""),
    "refusals are forgotten": (metro, "chances, 1 - chances", "chances, 1"),
    "every proposal is taken": (metro, "uniforms[column] < chances[as_it_is]", "uniforms[column] < 2"),
    "the Gaussian part is halved": (metro, "- of_gaussian", "- of_gaussian / 2"),
    "the proposals are too narrow": (metro, "@ root.T", "@ root.T * 0.93"),
}


@pytest.mark.parametrize("name", ["markov", "metro"])
@pytest.mark.parametrize("kind", ["sampler", "conditional"])
def test_each_passes_its_check(name, kind):
    assert check(name, kind=kind)


@pytest.mark.parametrize("design", [StateChain(n=300, p=8, signals=2), TChain(n=300, p=8, signals=2, df=3)])
def test_each_design_hands_over_its_law(design):
    assert "hands over the law of its covariates" in check(design)


@pytest.mark.slow
@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_fails_the_check(bug):
    module, right, wrong = BUGS[bug]
    source = inspect.getsource(module)
    assert source.count(right) == 1
    mutant = ModuleType(module.__name__)
    exec(source.replace(right, wrong), vars(mutant))
    with pytest.raises(ContractError, match="not swap exchangeable"):
        check(mutant.Markov(from_design=True) if module is markov else mutant.Metro())


@pytest.mark.parametrize("copies", [1, 2])
def test_the_joint_law_of_a_short_chain_and_its_copies_is_the_same_under_each_swap(copies):
    rng = np.random.default_rng(0)
    chain = Chain.of([0, 1], [0.3, 0.7], rng.dirichlet([2, 2], (2, 2)))
    X = chain.draw(400_000, rng)
    sampler = Markov(initial=[0.3, 0.7], transitions=chain.steps[1:].tolist())
    versions = np.array([X, *sampler.fit(Covariates.plain(X), copies)(rng)]).astype(int)
    shape = (2,) * 3 * (copies + 1)
    counts = np.bincount(np.ravel_multi_index(tuple(np.hstack(versions).T), shape), minlength=2 ** len(shape))
    counts = counts.reshape(shape)
    for column, copy in product(range(3), range(1, copies + 1)):
        swapped = counts.swapaxes(column, column + 3 * copy)
        assert np.max(np.abs(counts - swapped) / np.sqrt((counts + swapped).clip(1))) < 4.5


def test_a_gaussian_density_has_every_proposal_taken():
    precision = np.eye(6) + 0.3 * (np.eye(6, k=1) + np.eye(6, k=-1)) + 0.15 * (np.eye(6, k=2) + np.eye(6, k=-2))
    law = Density(lambda: np.linalg.inv(precision), log_density=lambda X: -np.sum(X @ precision * X, 1) / 2, reach=2)
    X = np.random.default_rng(0).multivariate_normal(np.zeros(6), law.covariance(), 2000)
    covariates = Covariates(X, np.arange(6), np.arange(6), X[:, :0], law)
    assert np.mean(Metro().fit(covariates, 1)(np.random.default_rng(1)) == X) < 0.003


class Skewed(TChain):
    """Each feature is a sum of the two before and an exponential, so the reach is 2 and the support has an edge."""

    def covariates(self, rng):
        X = rng.exponential(size=(self.p + 2, self.n)) * (np.arange(self.p + 2) > 1)[:, None]
        for column in range(2, self.p + 2):
            X[column] += 0.4 * X[column - 1] - 0.3 * X[column - 2]
        return X[2:].T

    def law(self, rng):
        steps = np.eye(self.p) - 0.4 * np.eye(self.p, k=-1) + 0.3 * np.eye(self.p, k=-2)
        inverse = np.linalg.inv(steps)

        def terms(X, rows):
            return np.where(X @ rows.T < 0, -np.inf, -X @ rows.T).sum(axis=1)

        return Density(
            lambda: inverse @ inverse.T,
            gaussian=False,
            log_density=lambda X: terms(X, steps),
            reach=2,
            mean=inverse.sum(axis=1),
            log_terms=lambda X, column: terms(X, steps[column : column + 3]),
        )


def test_a_longer_reach_and_a_bounded_support_are_exact():
    assert check(Metro(), design=Skewed(n=20_000, p=6, signals=1))


def test_a_bounded_support_without_its_terms_is_refused():
    class Whole(Metro):
        def density(self, covariates):
            return replace(covariates.law, log_terms=None)

    with pytest.raises(RecipeError, match="needs its log_terms"):
        check(Whole(), design=Skewed(n=200, p=6, signals=1))


def test_the_conditional_is_the_density_along_one_column():
    covariates = TChain(n=60, p=3, rho=0, df=3, signals=1).simulate(np.random.default_rng(0)).covariates
    drawn = MetroConditional().fit(covariates)(np.array([1])).draw(np.random.default_rng(1), 3000)
    assert stats.kstest(drawn.ravel() * np.sqrt(3), stats.t(3).cdf).pvalue > 0.001


def test_a_reach_that_is_too_short_is_refused():
    class Short(Metro):
        def density(self, covariates):
            return Density(covariates.law.covariance, log_density=covariates.law.log_density, reach=0)

    with pytest.raises(RecipeError, match="reach is too short"):
        Short().fit(TChain(n=50, p=4, signals=1).simulate(np.random.default_rng(0)).covariates, 1)


def test_values_that_a_law_cannot_make_are_named():
    X = np.array([[0.0, 1.0], [1.0, 2.0]])
    with pytest.raises(DataError, match="Column 1, row 1, is 2"):
        Markov(initial=[0.5, 0.5], transitions=[[0.5, 0.5], [0.5, 0.5]]).fit(Covariates.plain(X), 1)
    with pytest.raises(RecipeError, match="at most 50 values"):
        Markov().fit(Covariates.plain(np.arange(60.0).reshape(30, 2)), 1)


def test_an_estimated_chain_serves_a_real_run_and_claims_no_exactness():
    made = StateChain(n=500, p=12, signals=3, effect=0.8).simulate(np.random.default_rng(0))
    for recipe in ({"name": "default", "sampler": "markov", "draws": 5}, Guided(conditional="markov", resamples=999)):
        result = koxkit.select(made.covariates.values, made.outcome.structured(), recipe=recipe, seed=0)
        assert set(np.flatnonzero(made.truth)) <= set(result.selected)
        assert "The bound is approximate" in result.guarantee
