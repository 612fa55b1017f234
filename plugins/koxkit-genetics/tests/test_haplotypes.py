"""The hidden Markov model, against a sum over all its paths, and its knockoffs."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from koxkit_genetics import Genome, Haplotypes, adjacent_groups
from koxkit_genetics.copies import drawn
from koxkit_genetics.hidden_chain import Chain, fitted, forward
from scipy import stats

import koxkit
from koxkit.core import Covariates
from koxkit.errors import RecipeError
from koxkit.testing import check

CHAIN = Chain(
    np.float32([1, 0.2, 0.5]),
    np.float32([[0.3, 0.7], [0.6, 0.4], [0.1, 0.9]]),
    np.float32([[0.1, 0.8], [0.9, 0.2], [0.3, 0.95]]),
)


def law_of(chain):
    """The chance of each of the 27 genotypes."""
    of_haplotypes = dict.fromkeys(product((0, 1), repeat=3), 0.0)
    for path, alleles in product(product((0, 1), repeat=3), of_haplotypes):
        steps = chain.jumps * chain.weights[range(3), path] + (1 - chain.jumps) * (np.diff(path, prepend=9) == 0)
        of_haplotypes[alleles] += np.prod(steps * stats.bernoulli.pmf(alleles, chain.alleles[range(3), path]))
    law = np.zeros((3, 3, 3))
    for first, second in product(of_haplotypes, repeat=2):
        law[tuple(np.add(first, second))] += of_haplotypes[first] * of_haplotypes[second]
    return law / law.sum()


def people(count, rng):
    return np.int8(np.unravel_index(rng.choice(27, count, p=law_of(CHAIN).ravel()), (3, 3, 3))).T.copy()


def test_the_forward_pass_gives_each_genotypes_chance():
    totals = np.empty(3, dtype=np.float32)
    for calls, expected in np.ndenumerate(law_of(CHAIN)):
        forward(np.int8(calls), CHAIN, np.empty((3, 2, 2), np.float32), np.empty((3, 2), np.float32), totals)
        assert totals.prod() == pytest.approx(expected, rel=1e-4)


def test_the_fit_recovers_the_law():
    assert np.abs(law_of(fitted(people(20_000, np.random.default_rng(0)), 2)) - law_of(CHAIN)).max() < 0.01


@pytest.mark.parametrize(("ends", "copies"), [([1, 2, 3], 1), ([1, 2, 3], 3), ([2, 3], 1), ([1, 3], 2)])
def test_swapping_any_group_leaves_the_joint_law_as_it_is(ends, copies):
    rng = np.random.default_rng(0)
    calls = people(200_000, rng)
    knockoffs = drawn(calls, CHAIN, np.array(ends), copies, rng)[-1].astype(int)
    counts = np.zeros((3,) * 6)
    np.add.at(counts, (*calls.T, *knockoffs.T), 1)

    def p_value(group):
        swapped = counts
        for variant in group:
            swapped = swapped.swapaxes(variant, variant + 3)
        moves = (counts + swapped > 10) & (counts != swapped)
        return stats.chi2.sf(np.sum((counts - swapped)[moves] ** 2 / (counts + swapped)[moves]) / 2, moves.sum() / 2)

    groups = np.split(np.arange(3), ends[:-1])
    assert min(map(p_value, groups)) > 1e-4
    assert all(p_value(group[:1]) < 1e-10 for group in groups if len(group) > 1)


@pytest.mark.slow
def test_the_sampler_passes_its_check():
    assert check("haplotypes")


def test_covariates_that_the_variants_follow_are_refused():
    counts = Genome(n=1000, p=20, signals=0, populations=2).simulate(np.random.default_rng(0)).covariates.values
    numbers = np.arange(20)
    with pytest.raises(RecipeError, match="as ancestry does"):
        Haplotypes().fit(Covariates(counts, numbers, numbers, np.arange(1000)[:, None] % 2.0), 1)


def test_adjacent_groups_find_signals_that_twins_hide():
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(np.repeat(rng.binomial(2, 0.4, (1500, 20)), 2, axis=1)).add_prefix("v")
    groups = adjacent_groups(counts)
    assert list(groups.values()) == [[f"v{k}", f"v{k + 1}"] for k in range(0, 40, 2)]
    time = rng.exponential(np.exp(-0.4 * counts.iloc[:, :24:4].sum(axis=1)))
    recipe = {"sampler": {"name": "haplotypes", "clusters": 8}}
    result = koxkit.select(counts, time=time, event=np.ones(1500), groups=groups, recipe=recipe, seed=0)
    assert {f"v{k} to v{k + 1}" for k in range(0, 24, 4)} <= set(result.selected)
