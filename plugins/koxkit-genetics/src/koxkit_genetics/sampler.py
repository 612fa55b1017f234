"""The sampler of knockoffs for genotypes, and the groups that suit it."""

from functools import partial
from itertools import pairwise
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
import scipy
from pydantic import Field

from koxkit.core import Covariates, Draw, Sampler
from koxkit.errors import RecipeError

_FALSE_ALARM = 1e-4  # that some variant seems to follow the covariates
_MATERIAL = 0.005  # the share of a variant's variance that they must explain


def _refuse_unless_unrelated(covariates: Covariates) -> None:
    """Refuse covariates that the variants follow, as the model has no place for them."""
    given = covariates.given
    if not given.size:
        return
    basis = scipy.linalg.orth(given - given.mean(axis=0))
    values = covariates.values - covariates.values.mean(axis=0)
    shares = np.sum((basis.T @ values) ** 2, axis=0) / np.sum(values**2, axis=0).clip(1e-12)
    by_chance = scipy.special.chdtri(max(basis.shape[1], 1), _FALSE_ALARM / len(shares)) / len(values)
    if shares.max() > max(by_chance, _MATERIAL):
        raise RecipeError(
            f"The adjusted covariates, strata or entry times explain {shares.max():.1%} of some variant, as ancestry "
            "does. The sampler 'haplotypes' cannot allow for that. Take one population at a time, or use the recipe "
            "'hierarchical'."
        )


class Haplotypes(Sampler):
    """Knockoffs of genotypes, from a hidden Markov model of haplotypes that is fitted to them.

    The columns must be counts of alleles, in the order of the genome. A group's copies differ more from it if its
    members are adjacent.

    Examples
    --------
    >>> from koxkit_genetics import Genome
    >>> covariates = Genome(n=200, p=20, signals=1).simulate(np.random.default_rng(0)).covariates
    >>> np.unique(Haplotypes().fit(covariates, 1)(np.random.default_rng(1))).tolist()
    [0.0, 1.0, 2.0]
    """

    name = "haplotypes"
    supports = frozenset({"copies", "groups", "types", "adjust"})
    example_design: ClassVar[Any] = {"name": "genome", "n": 5000, "p": 20, "signals": 1}
    citation = "Sesia, Sabatti and Candès (2019), Biometrika 106, 1-18"
    clusters: Annotated[int, Field(ge=2, le=256)] = 64
    """Of haplotypes. More follow the linkage more closely, and the time grows as their square."""

    def describe(self) -> str:
        return f"knockoffs for a hidden Markov model of haplotypes, with {self.clusters} clusters"

    def assumption(self) -> str:
        return (
            "the genotypes, in their order, follow the fitted model of haplotypes, whatever the covariates are (an "
            "approximation)"
        )

    def memory(self, rows: int, columns: int) -> int:
        return 4 * columns * self.clusters**2

    def fit(self, covariates: Covariates, copies: int) -> Draw:
        from koxkit_genetics.copies import drawn
        from koxkit_genetics.hidden_chain import fitted
        from koxkit_genetics.panel import calls_of

        people = np.ascontiguousarray(calls_of(covariates.values, covariates.names).T)
        _refuse_unless_unrelated(covariates)
        ends = np.r_[np.flatnonzero(np.diff(covariates.groups)) + 1, people.shape[1]]
        return partial(drawn, people, fitted(people, self.clusters), ends, copies)


def adjacent_groups(genotypes: pd.DataFrame, correlation: float = 0.5) -> dict[str, list[Any]]:
    """Group neighbouring variants, by average linkage between runs that touch. No outcome is used.

    Parameters
    ----------
    genotypes
        A column for each variant, in the order of the genome.
    correlation
        The least mean absolute correlation at which two runs are joined.

    Returns
    -------
    dict
        The groups of two or more, to give as ``groups=``.

    Examples
    --------
    >>> adjacent_groups(pd.DataFrame({"a": [0, 1, 2, 0], "b": [0, 1, 2, 0], "c": [1, 1, 0, 0]}))
    {'a to b': ['a', 'b']}
    """
    values = (genotypes - genotypes.mean()).fillna(0).to_numpy(dtype=float)
    values = values / np.linalg.norm(values, axis=0).clip(1e-12)
    sums = np.pad(np.abs(values.T @ values).cumsum(axis=0).cumsum(axis=1), (1, 0))
    edges = np.arange(values.shape[1] + 1)
    while len(edges) > 2:
        start, middle, end = edges[:-2], edges[1:-1], edges[2:]
        across = sums[middle, end] - sums[start, end] - sums[middle, middle] + sums[start, middle]
        means = across / ((middle - start) * (end - middle))
        if means.max() < correlation:
            break
        edges = np.delete(edges, means.argmax() + 1)
    names = [list(genotypes.columns[start:end]) for start, end in pairwise(edges)]
    return {f"{own[0]} to {own[-1]}": own for own in names if len(own) > 1}
