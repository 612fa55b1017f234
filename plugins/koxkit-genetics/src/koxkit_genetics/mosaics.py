"""Genotypes with linkage, from Li and Stephens's (2003) model: each haplotype is a mosaic of some founders'."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from koxkit_genetics.arrays import Bools, Calls, Floats, Ints, runs

_FOUNDERS = 400
_RECOMBINATION = 4e-4  # 4 N r for one base pair, in a population of 10,000
_HOTSPOTS = 0.1  # the shape of the gamma law of the local rate, which is mostly near zero
_SEGMENT = 200_000  # base pairs that are copied from one founder, on average
_MISCOPIED = 0.002
_CROSSOVERS = 2e-8  # for one base pair, in the two meioses that part siblings
_BLOCK = 256  # variants


class Founders(NamedTuple):
    """The (variants, haplotypes) alleles of one chromosome, and the base pairs before each variant, at a mean rate."""

    alleles: Bools
    distances: Floats


def _descended(sites: int, distances: Floats, rng: np.random.Generator) -> Bools:
    """Make each haplotype in turn from those before it. The k-th brings a site's mutation with a chance of 1 / k."""
    chances = 1 / np.arange(1, _FOUNDERS)
    origins = rng.choice(np.arange(1, _FOUNDERS), sites, p=chances / chances.sum())
    alleles = np.zeros((_FOUNDERS, sites), dtype=bool)
    every = np.arange(sites)
    for k in range(1, _FOUNDERS):
        segments = np.cumsum(rng.exponential(k / _RECOMBINATION, sites) < distances)
        alleles[k] = alleles[rng.integers(k, size=segments[-1] + 1)[segments], every] | (origins == k)
    return alleles.T


def simulated_founders(variants: int, spacing: float, least_frequency: float, rng: np.random.Generator) -> Founders:
    """Simulate founders with hotspots of recombination, and keep so many variants that are common enough."""
    sites = 3 * variants + 30
    while True:
        distances = rng.gamma(_HOTSPOTS, spacing * variants / sites / _HOTSPOTS, sites)
        alleles = _descended(sites, distances, rng)
        common = np.flatnonzero(np.abs(alleles.mean(axis=1) - 0.5) <= 0.5 - least_frequency)
        if len(common) >= variants:
            kept = np.sort(rng.choice(common, variants, replace=False))
            return Founders(alleles[kept], np.diff(np.cumsum(distances)[kept], prepend=0))
        sites *= 2


def _some(count: int, chance: float, rng: np.random.Generator) -> Ints:
    """Number some of many things, each with about that chance."""
    if chance > 0.05:
        return np.flatnonzero(rng.random(count) < chance)
    return rng.integers(count, size=rng.binomial(count, chance))


def mosaics(founders: Founders, populations: Ints, fst: float, pairs: int, rng: np.random.Generator) -> Iterator[Calls]:
    """Give the calls of one chromosome, a block of variants at a time.

    Each population copies the founders with Dirichlet weights of its own, which gives its frequencies Balding and
    Nichols's law. The first so many `pairs` of people are siblings, who share each haplotype half the time.
    """
    count = founders.alleles.shape[1]
    of_haplotypes = np.repeat(populations, 2)
    pools = np.tile(np.arange(count), (populations.max() + 1, 20))  # from which a founder is drawn evenly
    if len(pools) > 1:
        weights = rng.dirichlet(np.full(count, (1 / fst - 1) / count), len(pools))
        pools = np.array([rng.choice(count, pools.shape[1], p=own) for own in weights])

    def drawn(haplotypes: Ints) -> Ints:
        return pools[of_haplotypes[haplotypes], rng.integers(pools.shape[1], size=len(haplotypes))]

    copied = drawn(np.arange(len(of_haplotypes)))
    is_shared = rng.random((pairs, 2)) < 0.5
    for run in runs(len(founders.alleles), _BLOCK):
        calls = np.empty((run.stop - run.start, len(populations)), dtype=np.int8)
        for own, alleles, distance in zip(calls, founders.alleles[run], founders.distances[run], strict=True):
            switched = _some(len(copied), -np.expm1(-distance / _SEGMENT), rng)
            copied[switched] = drawn(switched)
            carried = alleles.take(copied)
            carried[_some(len(copied), _MISCOPIED, rng)] ^= True
            is_shared.ravel()[_some(is_shared.size, distance * _CROSSOVERS, rng) if pairs else []] ^= True
            siblings = carried[: 4 * pairs].reshape(pairs, 2, 2)
            np.copyto(siblings[:, 1], siblings[:, 0], where=is_shared)
            np.add(carried[::2], carried[1::2], out=own, dtype=np.int8)
        yield calls
