"""Knockoffs of genotypes under a hidden chain (Sesia, Sabatti and Candès, 2019; for groups, Sesia and others, 2020).

A person's two hidden paths are drawn given their calls. Each path gets knockoffs as a Markov chain, and those emit new
alleles.
"""

import numpy as np

from koxkit_genetics.arrays import Calls, Floats, Ints, Singles
from koxkit_genetics.hidden_chain import Chain, forward
from koxkit_genetics.kernels import compiled


@compiled
def _chosen(chances: Floats | Singles, uniform: float) -> int:
    left = uniform * chances.sum()
    for k in range(len(chances) - 1):
        left -= chances[k]
        if left < 0:
            return k
    return len(chances) - 1


@compiled
def _draw_paths(chain: Chain, states: Singles, margins: Singles, rng: np.random.Generator, paths: Ints) -> None:
    """Draw the (2, variants) clusters backwards, by first drawing which of the two haplotypes jumped."""
    last = len(states) - 1
    a = _chosen(margins[last], rng.random())
    b = _chosen(states[last, a], rng.random())
    ways = np.empty(4)
    for j in range(last, -1, -1):
        paths[0, j] = a
        paths[1, j] = b
        if not j:
            return
        stay = 1 - chain.jumps[j]
        into_a = chain.jumps[j] * chain.weights[j, a]
        into_b = chain.jumps[j] * chain.weights[j, b]
        ways[0] = stay * stay * states[j - 1, a, b]
        ways[1] = into_a * stay * margins[j - 1, b]
        ways[2] = into_b * stay * margins[j - 1, a]
        ways[3] = into_a * into_b
        way = _chosen(ways, rng.random())
        if way == 1:
            a = _chosen(states[j - 1, b], rng.random())
        if way == 3:
            a = _chosen(margins[j - 1], rng.random())
        if way >= 2:
            b = _chosen(states[j - 1, a], rng.random())


@compiled
def _step_from(chain: Chain, j: int, cluster: int, k: int) -> float:
    return chain.jumps[j] * chain.weights[j, k] + (1 - chain.jumps[j]) * (k == cluster)


@compiled
def _copy_path(chain: Chain, path: Ints, ends: Ints, rng: np.random.Generator, sums: Floats, copies: Ints) -> None:
    """Draw each group's (copies, variants) clusters, given the other groups' and all earlier copies.

    With Q the steps and M copies, a copy enters a group at v with a weight of Q(z, v) prod(Q(copy, v)) / N(v)^M, goes
    on by Q, and must lead to the real path's next cluster. N(u) is the last group's whole weight of leading to u.
    `sums` takes those weights forward, and the draws go backward.
    """
    count, size = chain.weights.shape
    chances = np.empty(size)
    sums[0] = chain.weights[0]
    start = 0
    for end in ends:
        for j in range(start + 1, end):
            for k in range(size):
                sums[j, k] = (1 - chain.jumps[j]) * sums[j - 1, k] + chain.jumps[j] * chain.weights[j, k]
        for copy in copies:
            following = path[end] if end < count else -1
            for j in range(end - 1, start - 1, -1):
                for k in range(size):
                    chances[k] = sums[j, k] * (_step_from(chain, j + 1, k, following) if following >= 0 else 1.0)
                following = copy[j] = _chosen(chances, rng.random())
        if end < count:
            for k in range(size):
                leading = (1 - chain.jumps[end]) * sums[end - 1, k] + chain.jumps[end] * chain.weights[end, k]
                sums[end, k] = _step_from(chain, end, path[end - 1], k)
                for copy in copies:
                    sums[end, k] *= _step_from(chain, end, copy[end - 1], k) / leading
            sums[end] /= sums[end].sum()
        start = end


@compiled
def drawn(people: Calls, chain: Chain, ends: Ints, copies: int, rng: np.random.Generator) -> Floats:
    """Draw the (copies, people, variants) knockoffs of (people, variants) calls, whose groups have these `ends`."""
    count, size = chain.weights.shape
    knockoffs = np.zeros((copies, len(people), count))
    states = np.empty((count, size, size), dtype=np.float32)
    margins = np.empty((count, size), dtype=np.float32)
    totals = np.empty(count, dtype=np.float32)
    paths = np.empty((2, count), dtype=np.int64)
    sums = np.empty((count, size))
    copied = np.empty((copies, count), dtype=np.int64)
    for person in range(len(people)):
        forward(people[person], chain, states, margins, totals)
        _draw_paths(chain, states, margins, rng, paths)
        for path in paths:
            _copy_path(chain, path, ends, rng, sums, copied)
            for copy in range(copies):
                for j in range(count):
                    knockoffs[copy, person, j] += rng.random() < chain.alleles[j, copied[copy, j]]
    return knockoffs
