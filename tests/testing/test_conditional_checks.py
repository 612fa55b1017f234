"""The checks of conditionals, guides and corrections catch the faults that make a test invalid."""

from dataclasses import replace

import numpy as np
import pytest

from koxkit import conditionals, guides
from koxkit.core import Advice, Correction, Guide
from koxkit.cox import CoxLasso
from koxkit.errors import RecipeError
from koxkit.testing import ContractError, check
from tests.plugins.markov_chain import Flips, MarkovChain


def altered(change):
    """Make the true Gaussian conditional, with a change to each law that may look at the real values."""

    class Altered(conditionals.Oracle):
        def fit(self, covariates):
            laws = super().fit(covariates)
            return lambda columns: change(laws(columns), covariates.values[:, columns])

    return Altered()


def with_noise(noise):
    def change(law, real):
        return replace(
            law, draw=lambda rng, count: law.fitted + noise(law.draw(rng, count) - law.fitted, real - law.fitted)
        )

    return altered(change)


@pytest.mark.parametrize(
    ("conditional", "words"),
    [
        (
            altered(lambda law, real: replace(law, fitted=0.7 * law.fitted + 0.3 * real.mean(), draw=None)),
            "not the feature's mean",
        ),
        (altered(lambda law, real: replace(law, fitted=(law.fitted + real) / 2, draw=None)), "not the feature's mean"),
        (altered(lambda law, real: replace(law, fitted=real)), "the feature itself"),
        (with_noise(lambda drawn, own: 0.85 * drawn), "do not follow the feature's law"),
        (with_noise(lambda drawn, own: np.sign(drawn) * own.std()), "do not follow the feature's law"),
        (with_noise(lambda drawn, own: 0.96 * drawn + 0.28 * own), "depend on the feature's own"),
        (with_noise(lambda drawn, own: drawn[:1].repeat(len(drawn), axis=0)), "or on each other"),
        (
            altered(lambda law, real: replace(law, draw=lambda rng, count: law.draw(np.random.default_rng(), count))),
            "one seed",
        ),
        (MarkovChain(stay=0.7), "not the feature's mean"),
    ],
)
def test_a_conditional_with_the_wrong_law_is_caught(conditional, words):
    with pytest.raises(ContractError, match=words):
        check(conditional)


def test_a_statistic_for_a_curve_passes():
    curved = peeking(lambda score, advice: {"statistic": lambda x: x[:, 0] ** 2 @ advice.residuals})
    assert "has a statistic that is larger for a strong signal than for its draws" in check(curved)


def test_a_claim_to_condition_is_tried():
    class Forgetful(conditionals.Oracle):
        def fit(self, covariates):
            return super().fit(replace(covariates, given=covariates.given[:, :0]))

    with pytest.raises(ContractError, match="not the feature's mean"):
        check(Forgetful)


def test_a_conditional_is_checked_on_the_design_that_is_named(cli):
    assert check(MarkovChain(stay=0.7), design=Flips(stay=0.7, signals=1))
    with pytest.raises(RecipeError, match="are checked on a design"):
        check("equi", design="ar1")
    assert "cannot draw discrete" in cli("check", "gaussian", "--kind", "conditional", "--design", "mixed").err


class SharedFit(Guide):
    """The commonest slip: one fit of all the features serves every test."""

    def fit(self, cohort, model):
        X = cohort.covariates.values
        risk = CoxLasso(alpha=0.05).fit(X, cohort.outcome.structured()).predict(X)
        return lambda columns, fitted, rng: Advice(model.residuals(cohort.outcome, risk))


class Screening(Guide):
    """It favours the twenty features that look best, which on a narrow table is all of them."""

    def fit(self, cohort, model):
        residuals = model.residuals(cohort.outcome, np.zeros(len(cohort.outcome)))
        best = np.argsort(-np.abs(residuals @ cohort.covariates.values))[:20]
        return lambda columns, fitted, rng: Advice(residuals, weight=1.0 if columns[0] in best else 0.01)


def peeking(change):
    class Peeking(guides.Lasso):
        def fit(self, cohort, model):
            advise = super().fit(cohort, model)

            def changed(columns, fitted, rng):
                advice = advise(columns, fitted, rng)
                score = float(cohort.covariates.values[:, columns[0]] @ advice.residuals)
                return replace(advice, **change(score, advice))

            return changed

    return Peeking()


@pytest.mark.parametrize(
    ("guide", "words"),
    [
        (Screening(), "its weight changed"),
        (peeking(lambda score, advice: {"statistic": lambda x: -abs(x[:, 0] @ advice.residuals)}), "does not rise"),
        (peeking(lambda score, advice: {"statistic": lambda x: abs(np.sum(x * advice.residuals))}), "does not rise"),
        (SharedFit(), "peeks .* its residuals changed"),
        (peeking(lambda score, advice: {"weight": 1 + abs(score) / 100}), "its weight changed"),
        (peeking(lambda score, advice: {"rising": 0.9 if score > 0 else 0.1}), "its rising changed"),
        (
            peeking(lambda score, advice: {"statistic": lambda x: np.sign(score) * x[:, 0] @ advice.residuals}),
            "statistic",
        ),
        (peeking(lambda score, advice: {"residuals": -advice.residuals}), "do not rise"),
    ],
)
def test_a_guide_that_peeks_or_has_the_wrong_sign_is_caught(guide, words):
    with pytest.raises(ContractError, match=words):
        check(guide)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda evidence: evidence.p_values, "has an FDR of"),
        (lambda evidence: evidence.p_values * 40 / evidence.weights.clip(1e-9), "has an FDR of"),
        (lambda evidence: np.sort(evidence.p_values) * 40, "has an FDR of"),
        (lambda evidence: evidence.p_values < 0.001, "not a selection"),
        (lambda evidence: np.ones(40), "selected none"),
    ],
)
def test_a_correction_that_misses_its_level_is_caught(rule, words):
    class Wrong(Correction):
        def smallest_levels(self, evidence):
            return rule(evidence)

    with pytest.raises(ContractError, match=words):
        check(Wrong)


def test_a_name_that_later_kinds_share_means_what_it_did():
    assert check("oracle") == check("oracle", kind="sampler") != check("oracle", kind="conditional")
