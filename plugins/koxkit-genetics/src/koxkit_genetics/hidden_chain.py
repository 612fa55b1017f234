"""Scheet and Stephens's (2006) model of unphased genotypes, as in fastPHASE, and its fit by expectation-maximisation.

Each of a person's two haplotypes follows a hidden chain of K clusters. Before variant j it jumps with the chance r_j,
to cluster k with the chance w_jk. In cluster k it carries the allele with the chance t_jk. A step of the pair of chains
then costs K^2, and not K^4.
"""

from typing import NamedTuple

import numpy as np

from koxkit_genetics.arrays import Calls, Floats, Singles, spaced
from koxkit_genetics.kernels import compiled

# These trade the fit for time.
_BATCHES = 50  # early steps, each on so many people:
_BATCH = 400
_FULL_STEPS = 3  # and last ones, on up to so many:
_MOST_PEOPLE = 20_000
_MEMORY = 0.5  # the share of the early steps' counts that the next keeps

_FIRST_JUMP = 0.05
_PRIOR = 0.001  # counts, which keep every chance from 0 and 1
_LEAST_CHANCE = 1e-4


class Chain(NamedTuple):
    """The chances r, and the (variants, clusters) chances w and t. The first r is 1."""

    jumps: Singles
    weights: Singles
    alleles: Singles


@compiled
def _factors(call: int, alleles: Singles, one: Singles, other: Singles) -> None:
    """Write x and y, such that the chance of a call in the clusters a and b is x_a y_b + y_a x_b."""
    for k in range(len(alleles)):
        one[k] = alleles[k] if call > 0 else 1 - alleles[k]
        other[k] = 1 - alleles[k] if call == 1 else one[k] / 2


@compiled
def forward(calls: Calls, chain: Chain, states: Singles, margins: Singles, totals: Singles) -> None:
    """Write each variant's (K, K) chances given one person's calls so far, their margins, and the call's own chance."""
    size = chain.weights.shape[1]
    one = np.empty(size, dtype=np.float32)
    other = np.empty(size, dtype=np.float32)
    states[0] = 0
    margins[0] = 0
    for j in range(len(calls)):
        _factors(calls[j], chain.alleles[j], one, other)
        stay = np.float32(1) - chain.jumps[j]
        before = max(j - 1, 0)
        total = np.float32(0)
        for a in range(size):
            entering = chain.jumps[j] * chain.weights[j, a]
            staying = stay * margins[before, a] if j else np.float32(0)
            margin = np.float32(0)
            for b in range(size):
                into = chain.jumps[j] * chain.weights[j, b]
                step = (
                    stay * (stay * states[before, a, b] + entering * margins[before, b]) + (staying + entering) * into
                )
                states[j, a, b] = step * (one[a] * other[b] + other[a] * one[b])
                margin += states[j, a, b]
            margins[j, a] = margin
            total += margin
        totals[j] = total
        scale = np.float32(1) / total
        for a in range(size):
            margins[j, a] *= scale
            for b in range(size):
                states[j, a, b] = max(states[j, a, b] * scale, np.float32(1e-20))


@compiled
def _expected(people: Calls, chain: Chain) -> Floats:
    """Give the (3, variants, K) expected jumps into each cluster, visits and alleles, of one haplotype a person."""
    count, size = chain.weights.shape
    counts = np.zeros((3, count, size))
    states = np.empty((count, size, size), dtype=np.float32)
    margins = np.empty((count, size), dtype=np.float32)
    totals = np.empty(count, dtype=np.float32)
    one = np.empty(size, dtype=np.float32)
    other = np.empty(size, dtype=np.float32)
    onward = np.empty(size, dtype=np.float32)
    for calls in people:
        forward(calls, chain, states, margins, totals)
        later = np.ones((size, size), dtype=np.float32)  # the chance of the later calls
        for j in range(count - 1, -1, -1):
            _factors(calls[j], chain.alleles[j], one, other)
            jump = chain.jumps[j]
            stay = np.float32(1) - jump
            both = np.float32(0)
            for a in range(size):
                visits = carried = jumped = stayed = np.float32(0)
                for b in range(size):
                    emitted = one[a] * other[b] + other[a] * one[b]
                    chance = states[j, a, b] * later[a, b]
                    visits += chance
                    carried += chance * one[a] * other[b] / emitted
                    later[a, b] *= emitted / totals[j]
                    jumped += later[a, b] * chain.weights[j, b]
                    stayed += later[a, b] * margins[max(j - 1, 0), b]
                onward[a] = jumped
                both += jumped * chain.weights[j, a]
                counts[0, j, a] += jump * chain.weights[j, a] * (stay * stayed + jump * jumped)
                counts[1, j, a] += visits
                counts[2, j, a] += carried * calls[j]
            for a in range(size):
                for b in range(size):
                    later[a, b] = stay * (stay * later[a, b] + jump * (onward[a] + onward[b])) + jump * jump * both
    return counts


def _maximising(counts: Floats) -> Chain:
    entries, visits, carried = counts
    jumps = (entries.sum(axis=1) / visits.sum(axis=1)).clip(_LEAST_CHANCE, 1.0)
    jumps[0] = 1.0
    weights = (entries + _PRIOR) / (entries + _PRIOR).sum(axis=1, keepdims=True)
    alleles = ((carried + _PRIOR) / (visits + 2 * _PRIOR)).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    return Chain(*(np.ascontiguousarray(each, dtype=np.float32) for each in (jumps, weights, alleles)))


def fitted(people: Calls, clusters: int) -> Chain:
    """Fit (people, variants) calls. Each cluster starts near one person's, so the fit needs no random numbers."""
    count, variants = people.shape
    starts = people[np.arange(clusters) * count // clusters].T
    visits = np.ones((variants, clusters))
    blur = (np.arange(clusters) + 1) / (clusters + 1)  # so that no two start alike
    chain = _maximising(np.array([_FIRST_JUMP * visits, visits, 0.4 * starts + 0.2 * blur]))
    counts = np.zeros((3, variants, clusters))
    stride = -(-count // _BATCH)
    for step in range(_BATCHES):
        counts = _MEMORY * counts + _expected(np.ascontiguousarray(people[step % stride :: stride]), chain)
        chain = _maximising(counts)
    for _ in range(_FULL_STEPS):
        chain = _maximising(_expected(people[spaced(count, _MOST_PEOPLE)], chain))
    return chain
