"""A component is checked on the data that it says it serves."""

import numpy as np
import pytest

from koxkit.core import Law, Method, Sampler
from koxkit.errors import RecipeError
from koxkit.samplers import Sequential
from koxkit.studies import CoxDesign
from koxkit.testing import ContractError, check

INDEPENDENT = {"name": "discrete", "rho": 0, "n": 5000, "p": 6, "signals": 2}
LINKED = INDEPENDENT | {"rho": 0.5}
SMALL = LINKED | {"n": 200, "effect": 1.0}


class Shuffled(Sampler):
    supports = frozenset({"types"})

    def fit(self, covariates, copies):
        if not np.isin(covariates.values, (0, 1, 2)).all():
            raise ValueError("needs genotypes")
        return lambda rng: rng.permuted(covariates.values, axis=0)


class NoiseOnGenotypes(Sequential):
    supports = frozenset({"types"})

    def fit(self, covariates, copies):
        if np.isin(covariates.values, (0, 1, 2)).all():
            return lambda rng: rng.integers(3, size=covariates.values.shape)
        return super().fit(covariates, copies)


def test_a_sampler_is_tried_on_its_own_data_and_no_others():
    class Declared(Shuffled):
        example_design = INDEPENDENT

    assert "is swap exchangeable on the design 'discrete'" in check(Declared)
    with pytest.raises(ContractError, match="not swap exchangeable on the design 'discrete'"):
        check(Declared, design=LINKED)
    with pytest.raises(ContractError, match=r"linked genotypes, which it accepts.*example_design"):
        check(Shuffled)


def test_a_sampler_that_refuses_continuous_columns_is_tried_on_genotypes():
    class OfGenotypes(Sequential):
        def fit(self, covariates, copies):
            Shuffled().fit(covariates, copies)
            return super().fit(covariates, copies)

    assert "tried only on genotypes" in check(OfGenotypes)[0]


@pytest.mark.parametrize("design", [None, INDEPENDENT])
def test_a_sampler_that_draws_noise_on_genotypes_fails(design):
    with pytest.raises(ContractError, match="not swap exchangeable"):
        check(NoiseOnGenotypes, design=design)


def test_gaussian_copies_pass_on_their_own_law_and_fail_on_heavy_tails():
    design = {"name": "ar1", "n": 2000, "p": 8, "signals": 1}
    assert check("gaussian", design=design)
    with pytest.raises(ContractError, match="not swap exchangeable"):
        check("gaussian", design=design | {"df": 3})


@pytest.mark.parametrize(("name", "kind"), [("dcrt", "method"), ("lcd", "statistic"), ("lasso", "guide")])
def test_other_kinds_take_a_design(name, kind):
    assert check(name, kind=kind, design=SMALL)


def test_a_method_is_held_to_its_level_on_a_design():
    class Everything(Method):
        error_rate = "fdr"

        def select(self, cohort, level, rng):
            return np.ones(len(cohort.features), dtype=bool)

    with pytest.raises(ContractError, match=r"it is 0\.67 on the design 'discrete'"):
        check(Everything, design=SMALL)


def test_a_kind_that_sees_no_cohort_takes_no_design():
    with pytest.raises(RecipeError, match="are checked on a design"):
        check("equi", design=SMALL)


@pytest.mark.parametrize(
    ("gaussian", "variance", "words"), [(True, 1, "not Gaussian"), (False, 2, "covariance is off")]
)
def test_a_law_that_is_not_the_designs_fails(gaussian, variance, words):
    class Flags(CoxDesign):
        def covariates(self, rng):
            return rng.binomial(1, 0.1, (400, 12)) / 0.3

        def law(self, rng):
            return Law(lambda: variance * np.eye(12), gaussian)

    with pytest.raises(ContractError, match=words):
        check(Flags(signals=2))
