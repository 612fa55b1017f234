"""Exact knockoffs and conditional laws for a discrete Markov chain."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from koxkit.core import Component, Conditional, Covariates, Draw, FeatureLaw, Sampler
from koxkit.errors import RecipeError
from koxkit_exact.chains import Chain, Floats, Ints, choose

_TINY = np.finfo(float).tiny
_SOURCE = "Sesia, Sabatti and Candès (2019), Biometrika 106, 1-18"


def _copies(chain: Chain, codes: Ints, copies: int, rng: np.random.Generator) -> Floats:
    """Draw each column's copies from its law given the other columns and all earlier copies.

    That is the sequential conditional independent pairs of Sesia, Sabatti and Candès (2019), here for M copies. With
    Q[j] the step into column j, a copy takes the state v with a chance in proportion to B[j](v) Q[j+1](v, x[j+1]):

        B[j](v) = Q[j](x[j-1], v) prod(Q[j](copy[j-1], v) over the copies) / N[j-1](v)^M
        N[j](u) = sum(B[j](v) Q[j+1](v, u) over v)
    """
    drawn = np.empty((len(codes), copies, codes.shape[1]), dtype=np.int64)
    before = np.tile(chain.steps[0, 0], (codes.shape[1], 1))
    for column, step in enumerate(chain.steps[1:]):
        drawn[column] = choose(before * step.T[codes[column + 1]], rng, (copies,))
        normaliser = (before @ step).clip(_TINY)
        before = step[codes[column]]
        for copy in drawn[column]:
            before = before * step[copy] / normaliser
            before /= before.max(axis=1, keepdims=True)
    drawn[-1] = choose(before, rng, (copies,))
    return chain.states[drawn.transpose(1, 2, 0)]


class _OfAChain(Component):
    example_design: ClassVar[Any] = {"name": "state-chain", "n": 5000, "p": 10, "signals": 1}
    citation = _SOURCE
    from_design: bool = False
    """Take the chain from a study's design, whose law must be a Chain."""
    transitions: list[list[float]] | list[list[list[float]]] | None = None
    """The chance of each state given the one before: one matrix, or one for each column after the first. With neither
    this nor from_design, they are estimated."""
    initial: list[float] | None = None
    """With transitions: the chance of each state in the first column."""
    states: list[float] | None = None
    """With transitions: the values that a feature takes. By default 0, 1, 2 and so on."""

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        if (self.transitions is None) != (self.initial is None) or (self.states and self.initial is None):
            raise ValueError("'transitions' and 'initial' must be given together")
        if self.transitions is not None and self.from_design:
            raise ValueError("'from_design' has no use with 'transitions'")
        if self.initial and np.array(self.transitions).shape[-2:] != (len(self.states or self.initial),) * 2:
            raise ValueError("'transitions' must have a row and a column for each state")
        return self

    def assumption(self) -> str:
        if self.from_design or self.transitions is not None:
            return "the features, in their order, are the Markov chain that was given (the bound is then exact)"
        return "the features, in their order, are a Markov chain with the estimated transitions (an approximation)"

    def _chain(self, covariates: Covariates) -> Chain:
        if self.from_design:
            if not isinstance(covariates.law, Chain):
                raise RecipeError(
                    "These covariates come with no Chain. Leave out from_design; or use the design 'state-chain', "
                    "without 'skew', 'plates' or 'derived', which change its law."
                )
            return covariates.law
        if self.initial is None:
            return Chain.estimated(covariates.values)
        transitions = np.array(self.transitions)
        if transitions.ndim == 2:
            transitions = np.tile(transitions, (covariates.values.shape[1] - 1, 1, 1))
        return Chain.of(self.states or range(len(self.initial)), self.initial, transitions)


class Markov(_OfAChain, Sampler):
    """Knockoffs for features that take a few values, and follow each other as a Markov chain.

    Examples
    --------
    >>> covariates = Covariates.plain(np.random.default_rng(0).integers(3, size=(50, 4)).astype(float))
    >>> np.unique(Markov().fit(covariates, 1)(np.random.default_rng(1))).tolist()
    [0.0, 1.0, 2.0]
    """

    name = "markov"
    supports = frozenset({"copies", "types"})

    def describe(self) -> str:
        return "knockoffs for a discrete Markov chain"

    def fit(self, covariates: Covariates, copies: int) -> Draw:
        chain = self._chain(covariates)
        return partial(_copies, chain, chain.codes_of(covariates.values), copies)


class MarkovConditional(_OfAChain, Conditional):
    """The law of a link in a Markov chain: in proportion to the step into it, times the step out of it.

    Examples
    --------
    >>> covariates = Covariates.plain(np.random.default_rng(0).integers(3, size=(50, 4)).astype(float))
    >>> MarkovConditional().fit(covariates)(np.array([1])).fitted.shape
    (50,)
    """

    name = "markov"

    def describe(self) -> str:
        return "the law of a discrete Markov chain"

    def fit(self, covariates: Covariates) -> Callable[[Ints], FeatureLaw]:
        chain = self._chain(covariates)
        codes = chain.codes_of(covariates.values)

        def law(columns: Ints) -> FeatureLaw:
            (column,) = columns
            weights = chain.steps[column][codes[column - 1]]  # any row serves the first column
            if column + 1 < len(codes):
                weights = weights * chain.steps[column + 1].T[codes[column + 1]]
            mean = weights @ chain.states / weights.sum(axis=1)
            return FeatureLaw(mean, lambda rng, count: chain.states[choose(weights, rng, (count,))])

        return law
