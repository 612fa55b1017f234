"""The loops over every call, which are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from koxkit_genetics.arrays import Calls, Floats, Ints, Singles

_TILE = 64  # people. It moves only the time.
_MOST_MISSING = 0.5  # of a person's calls in a window, beyond which they keep the means

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile a function when it is first called, to run beside other threads."""
    return cast(Function, njit(cache=True, nogil=True, fastmath=True, error_model="numpy")(function))


@compiled
def tallies(calls: Calls) -> Ints:
    """Count for each variant the people with 0, 1 and 2 copies."""
    counts = np.empty((len(calls), 3), dtype=np.int64)
    for j in range(len(calls)):
        none = one = two = np.int32(0)
        for i in range(calls.shape[1]):
            none = np.int32(none + (calls[j, i] == 0))
            one = np.int32(one + (calls[j, i] == 1))
            two = np.int32(two + (calls[j, i] == 2))
        counts[j, 0] = none
        counts[j, 1] = one
        counts[j, 2] = two
    return counts


@compiled
def checksums(calls: Calls, keys: NDArray[np.uint32]) -> NDArray[np.uint32]:
    """Sum each variant's calls times a key for each person, modulo 2^32."""
    sums = np.empty(len(calls), dtype=np.uint32)
    for j in range(len(calls)):
        total = np.uint32(0)
        for i in range(len(keys)):
            total = np.uint32(total + np.uint32(calls[j, i]) * keys[i])
        sums[j] = total
    return sums


@compiled
def _centre(calls: Calls, means: Singles, values: Singles) -> None:
    for j in range(len(calls)):
        mean = means[j]
        for i in range(calls.shape[1]):
            values[j, i] = np.float32(calls[j, i]) - mean if calls[j, i] >= 0 else np.float32(0)


def centred(calls: Calls) -> tuple[Singles, Floats]:
    """Give the calls less each variant's mean, with zero where one is missing; and the alleles' frequencies."""
    frequencies = frequencies_of(tallies(calls))
    values = np.empty(calls.shape, dtype=np.float32)
    _centre(calls, (2 * frequencies).astype(np.float32), values)
    return values, frequencies


def frequencies_of(counts: Ints) -> Floats:
    """Give the frequency of each counted allele, from some `tallies`."""
    return (counts[:, 1] / 2 + counts[:, 2]) / counts.sum(axis=1).clip(1)


@compiled
def weighted_squares(values: Singles, weights: Singles) -> Floats:
    """Sum the squares of each row, with a weight for each person."""
    sums = np.empty(len(values))
    for j in range(len(values)):
        total = np.float32(0)
        for i in range(len(weights)):
            total += weights[i] * values[j, i] * values[j, i]
        sums[j] = total
    return sums


@compiled
def predict_missing(calls: Calls, precision: Singles, values: Singles) -> None:
    """Put in place of each zero for a missing call its best linear prediction, -inv(P_mm) P_mo x_o."""
    count, people = calls.shape
    rows = np.empty((_TILE, count), dtype=np.float32)
    lacking = np.empty((_TILE, count), dtype=np.int64)
    for start in range(0, people, _TILE):
        size = min(_TILE, people - start)
        numbers = np.zeros(size, dtype=np.int64)
        for j in range(count):
            for i in range(size):
                rows[i, j] = values[j, start + i]
                if calls[j, start + i] < 0:
                    lacking[i, numbers[i]] = j
                    numbers[i] += 1
        for i in range(size):
            own = lacking[i, : numbers[i]]
            if not 0 < len(own) <= _MOST_MISSING * count:
                continue
            pulls = np.empty(len(own))
            block = np.empty((len(own), len(own)))
            for a in range(len(own)):
                pulls[a] = -np.dot(precision[own[a]], rows[i])
                for b in range(len(own)):
                    block[a, b] = precision[own[a], own[b]]
            predicted = np.linalg.solve(block, pulls)
            for a in range(len(own)):
                values[own[a], start + i] = predicted[a]
