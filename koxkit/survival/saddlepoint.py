"""The tail of a sum of products, when one factor is fixed and the other is resampled within strata.

This is the saddlepoint approximation of spaCRT (Niu, Ray Choudhury and Katsevich), with each patient's law taken
from their stratum. Both factors are spread over a grid, so the cost hardly depends on the patients.
"""

import math

import numpy as np

from koxkit.data.arrays import Floats, Ints
from koxkit.runtime.compiling.jit import kernel

# These move the level, through the accuracy of the tail. `_NODES` moves the time too.
_NODES = 33  # of a grid
_MOST_STEPS = 60
_TOLERANCE = 1e-6  # in standard deviations of the sum
_LARGEST_EXPONENT = 300.0  # of a tilt, so that squares of its weights stay finite
_SMOOTH = 0.2  # standard deviations: so much of a jump is put down to mere skewness
_CENTRE = 0.05  # standard deviations within which the formula is 0 / 0


@kernel(allocates=True)
def _histogram(values: Floats, strata: Ints, count: int) -> tuple[Floats, Floats]:
    """Make a grid with a node at zero, and (strata, nodes) counts. Each value is split so as to keep the mean."""
    low = min(values.min(), 0.0)
    step = (max(values.max(), 0.0) - low) / (_NODES - 3)
    first = math.floor(low / step)
    grid = np.empty(_NODES)
    for node in range(_NODES):
        grid[node] = (first + node) * step
    counts = np.zeros((count, _NODES))
    for i in range(len(values)):
        place = values[i] / step - first
        node = int(place)
        counts[strata[i], node] += node + 1 - place
        counts[strata[i], node + 1] += place - node
    return grid, counts


@kernel(allocates=True)
def _cumulants(tilt: float, products: Floats, fixed: Floats, chances: Floats) -> tuple[float, float, float, float]:
    """Evaluate the sum's cumulant generating function and its first three derivatives.

    `products` are those of the two grids, `fixed` the counts on the first, and `chances` the laws on the second.
    """
    value = first = second = third = 0.0
    weights = np.empty(_NODES)
    for a in range(_NODES):
        for b in range(_NODES):
            weights[b] = math.exp(tilt * products[a, b])
        for stratum in range(len(fixed)):
            patients = fixed[stratum, a]
            if patients == 0:
                continue
            total = mean = square = cube = 0.0
            for b in range(_NODES):
                mass = chances[stratum, b] * weights[b]
                total += mass
                mean += mass * products[a, b]
                square += mass * products[a, b] ** 2
                cube += mass * products[a, b] ** 3
            mean /= total
            value += patients * math.log(total)
            first += patients * mean
            second += patients * (square / total - mean**2)
            third += patients * (cube / total - 3 * mean * square / total + 2 * mean**3)
    return value, first, second, third


def _saddlepoint(z: float, products: Floats, fixed: Floats, chances: Floats) -> float:
    """Find the tilt under which a sum of unit variance has the mean z > 0, by Newton's method within a bracket."""
    low = 0.0
    high = _LARGEST_EXPONENT / np.abs(products).max()
    tilt = min(z, 1.0, high / 2)
    for _ in range(_MOST_STEPS):
        _, mean, variance, _ = _cumulants(tilt, products, fixed, chances)
        if abs(mean - z) < _TOLERANCE:
            break
        if mean < z:
            low = tilt
        else:
            high = tilt
        tilt += (z - mean) / max(variance, _TOLERANCE)
        if not low < tilt < high:
            tilt = (low + high) / 2
    return tilt


def normal_score(z: float, resampled: Floats, fixed: Floats, strata: Ints) -> float:
    """Give the normal deviate whose tail is that of the standardised sum z, by Barndorff-Nielsen's (1986) r*.

    With K the cumulant generating function and K'(t) = z, it is r* = r + log(u / r) / r, where
    r = sqrt(2 (t z - K(t))) and u = t sqrt(K''(t)). For a sum that moves in jumps of h, t in u gives way to
    (1 - exp(-t h)) / h, which is Butler's (2007) first continuity correction. Both factors have mean 0 in each
    stratum.
    """
    if abs(z) < _CENTRE:
        return 0.0
    count = int(strata.max()) + 1
    fixed_grid, fixed_counts = _histogram(fixed, strata, count)
    grid, counts = _histogram(resampled, strata, count)
    chances = counts / counts.sum(axis=1, keepdims=True)
    spread = math.sqrt((fixed_counts @ fixed_grid**2) @ (chances @ grid**2))
    products = np.outer(fixed_grid, grid) * math.copysign(1 / spread, z)

    tilt = _saddlepoint(abs(z), products, fixed_counts, chances)
    value, mean, variance, third = _cumulants(tilt, products, fixed_counts, chances)
    root = math.sqrt(max(2 * (tilt * mean - value), _CENTRE**2))
    # With few events among few carriers, the sum moves in jumps of about this size. The tail then needs the
    # correction for a lattice, or it would leave out much of the chance of the very value that was seen.
    variance = max(variance, _TOLERANCE)
    jump = max(abs(third) / variance - _SMOOTH, _TOLERANCE)
    slope = -math.expm1(-tilt * jump) / jump * math.sqrt(variance)
    return math.copysign(max(root + math.log(slope / root) / root, 0.0), z)


def centred_within(values: Floats, strata: Ints) -> Floats:
    """Take from each value the mean of its stratum."""
    return values - (np.bincount(strata, values) / np.bincount(strata))[strata]


def stratified_variance(own: Floats, outcome: Floats, strata: Ints) -> float:
    """Give the variance of the sum of products, if `own` is resampled within the strata.

    It is the sum over the strata of sum(own^2) sum(outcome^2) / size.
    """
    return float(np.sum(np.bincount(strata, own**2) * np.bincount(strata, outcome**2) / np.bincount(strata)))


def concentration(values: Floats) -> float:
    """Give sum(x^4) / sum(x^2)^2, which is one over the number of patients that some values in effect rest on."""
    squares = values * values
    return float(squares @ squares / squares.sum() ** 2)


def saddlepoint_score(values: Floats, residuals: Floats, strata: Ints) -> float:
    """Test a feature's score, with a tail that holds for rare values and rare events.

    The score is the sum of the products, with both factors centred in each stratum. Its tail is the saddlepoint
    approximation to resampling one factor within the strata, as in spaCRT (Niu, Ray Choudhury and Katsevich). The
    factor that rests on fewer patients is held fixed, as in a permutation test. Were ten carriers resampled, their
    number would vary, and no outcome of theirs could give a p-value much under 1e-5.

    Parameters
    ----------
    values
        The feature's, less their regression on anything that it is tested given.
    residuals
        The outcome's, in a model without the feature.
    strata
        Numbers from zero, with none left out, for sets of patients of like risk.

    Returns
    -------
    float
        The normal deviate that has the same tail.

    Examples
    --------
    One event among 20 carriers, where 0.2 are expected, is no news:

    >>> carriers = np.arange(10_000) < 20
    >>> events = np.arange(10_000) % 100 == 0
    >>> 0.7 < saddlepoint_score(carriers * 1.0, events - 0.01, np.zeros(10_000, dtype=int)) < 1.3
    True
    """
    own = centred_within(values, strata)
    other = centred_within(residuals, strata)
    variance = stratified_variance(own, other, strata)
    if variance <= 0:
        return 0.0
    resampled, fixed = sorted((own, other), key=concentration)
    return normal_score(float(own @ other) / math.sqrt(variance), resampled, fixed, strata)
