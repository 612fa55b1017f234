"""The law of a discrete Markov chain along the columns."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from koxkit.core import Law
from koxkit.errors import DataError, RecipeError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MOST_STATES = 50
_PRIOR_COUNT = 0.5  # for each state, spread by its share in the column


def choose(weights: Floats, rng: np.random.Generator, draws: tuple[int, ...] = ()) -> Ints:
    """Draw (any, patients) states, each with a chance in proportion to its (patients, states) weight."""
    cumulative = weights.cumsum(axis=1)
    reached = (1 - rng.random((*draws, len(weights)))) * cumulative[:, -1]
    return np.sum([reached > below for below in cumulative.T[:-1]], axis=0, dtype=np.int64)


def _covariance(states: Floats, steps: Floats) -> Floats:
    """Work out the covariance of a chain's values, from one column to the next."""
    covariance = np.empty((len(steps), len(steps)))
    shares = steps[0, 0]
    carried = np.empty((0, len(states)))  # each earlier column's centred value, spread over the present states
    for column, step in enumerate(steps):
        shares = shares @ step
        carried = np.vstack([carried @ step, shares * (states - shares @ states)])
        covariance[column, : column + 1] = covariance[: column + 1, column] = carried @ states
    return covariance


@dataclass(frozen=True, eq=False, kw_only=True)
class Chain(Law):
    """A Markov chain of features, as a design hands it to the sampler and the conditional `markov`.

    Attributes
    ----------
    states
        The values that a feature takes, in rising order.
    steps
        (columns, states, states): the chance of each state in a column, given the state before. The first column's
        rows are all alike.

    Examples
    --------
    >>> chain = Chain.of([0, 1], initial=[0.5, 0.5], transitions=[[[0.9, 0.1], [0.1, 0.9]]])
    >>> chain.covariance().round(2).tolist()
    [[0.25, 0.2], [0.2, 0.25]]
    """

    states: Floats
    steps: Floats

    @classmethod
    def of(cls, states: object, initial: object, transitions: object) -> Self:
        """Make a chain from the first column's chances, and a (states, states) matrix for each later column."""
        values = np.array(states, dtype=float)
        later = np.array(transitions, dtype=float).reshape(-1, len(values), len(values))
        steps = np.concatenate([np.tile(np.array(initial, dtype=float), (1, len(values), 1)), later])
        if (steps < 0).any() or not np.allclose(steps.sum(axis=2), 1) or (np.diff(values) <= 0).any():
            raise DataError("A chain needs rising states, and chances of 0 or more that sum to 1 in each row.")
        return cls(partial(_covariance, values, steps), gaussian=False, states=values, steps=steps)

    @classmethod
    def estimated(cls, X: Floats) -> Self:
        """Estimate a chain from each pair of neighbours' counts, with a weak prior of independence."""
        states, codes = np.unique(X, return_inverse=True)
        count = len(states)
        if count > MOST_STATES:
            raise RecipeError(
                f"A Markov chain takes at most {MOST_STATES} values in all, and these features have {count:,}. Use the "
                "sampler 'sequential'; or, in the design 'planted', own_units."
            )
        codes = codes.reshape(X.shape).T
        shares = np.array([np.bincount(column, minlength=count) for column in codes]) / len(X)
        pairs = [np.bincount(each, minlength=count**2) for each in codes[:-1] * count + codes[1:]]
        counts = np.reshape(pairs, (-1, count, count)) + _PRIOR_COUNT * count * shares[1:, None]
        return cls.of(states, shares[0], counts / counts.sum(axis=2, keepdims=True))

    def codes_of(self, X: Floats) -> Ints:
        """Give (columns, patients) the place of each value among the states, and refuse what the chain cannot make."""
        if X.shape[1] != len(self.steps):
            raise DataError(
                f"The chain has {len(self.steps):,} columns, and the table {X.shape[1]:,}. A constant or repeated "
                "column is left out before any method sees it."
            )
        codes = np.searchsorted(self.states, X.T).clip(max=len(self.states) - 1)
        chances = self.steps[np.arange(len(codes))[:, None], np.roll(codes, 1, axis=0), codes]
        for column, row in np.argwhere((self.states[codes] != X.T) | (chances == 0))[:1]:
            raise DataError(
                f"Column {column}, row {row}, is {X[row, column]:g}, to which the chain gives no chance. Check its "
                "states and transitions, or leave them out to have them estimated."
            )
        return codes

    def draw(self, patients: int, rng: np.random.Generator) -> Floats:
        """Draw (patients, columns) values."""
        codes = [np.zeros(patients, dtype=np.int64)]
        for step in self.steps:
            codes.append(choose(step[codes[-1]], rng))
        return self.states[np.array(codes[1:]).T]
