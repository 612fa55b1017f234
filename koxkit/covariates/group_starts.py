"""First guesses at hidden groups, from directions in which the measurements are plainly not Gaussian.

Most tables have none, and cost only these tests. Tables are standardised (columns, patients).
"""

from collections.abc import Iterator

import numpy as np

from koxkit.covariates.mixture import halved
from koxkit.data.arrays import Floats, Ints, Reals

# These move which groups are found.
_SUSPECT = 3.0  # the z score of the third or fourth moments, from which a mixture is tried
PATIENTS_PER_COLUMN = 4
_PATIENTS_PER_GROUP = 8
_CLIPPED = 9.0  # a correlation's squared z score, so that a few close neighbours count for less than many far ones
_FACTOR = 2.0  # times the edge of the noise's eigenvalues
_SPREAD = 0.2  # the share of the columns on which a common factor loads

# These trade that for time.
_MOST_GROUPS = 48
_SCREENED = 2000  # columns
_DECOMPOSED = 120  # columns, up to which the components are exact
COMPONENTS = 40
_LADDER = (2, 3, 4, 6, 8, 12, 16, 22, 30, COMPONENTS)
_FLAT_COMPONENTS = 12
_ENTANGLED = 60
_FEW_ENTANGLED = 10
_MOST_FACTORS = 20
_POWER_STEPS = 3
_STARTS = 2
_LLOYD_STEPS = 3
_TINY = 1e-9


def _components(table: Reals, most: int) -> tuple[Floats, Floats]:
    """Give the leading principal components' variances, and their standardised (components, patients) scores."""
    count, patients = table.shape
    if count > _DECOMPOSED:
        # Subspace iteration, from columns and not from rows, whose order must not matter.
        basis = table[:: max(1, count // (2 * most))][: 2 * most].T
        for _ in range(_POWER_STEPS):
            basis = np.linalg.qr(table.T @ (table @ basis))[0]
        loadings = (table @ basis).astype(float)
        variances, axes = np.linalg.eigh(loadings.T @ loadings / patients)
        scores = (basis @ axes).T * np.sqrt(patients)
    else:
        variances, axes = np.linalg.eigh((table @ table.T).astype(float) / patients)
        scores = axes.T @ table / np.sqrt(variances.clip(_TINY))[:, None]
    leading = np.flatnonzero(variances > 1e-4)[::-1][:most]
    return variances[leading], scores[leading]


def _entangled(table: Reals, most: int) -> Ints:
    """Find the columns with the most small correlations, as those have that share their shifts."""
    patients = table.shape[1]
    unit = (table / np.linalg.norm(table, axis=1, keepdims=True).clip(_TINY)).astype(np.float32)
    squares = unit @ unit.T
    np.square(squares, out=squares)
    np.minimum(squares, _CLIPPED / patients, out=squares)
    leading = np.argsort(-squares.sum(axis=1))[: 2 * most]
    return np.argsort(-squares[leading].sum(axis=0))[:most]


def _views(table: Reals) -> Iterator[Floats]:
    """Give principal components in which groups may show: of all the columns, and of the most entangled."""
    table = table[:: -(-len(table) // _SCREENED)]
    count, patients = table.shape
    variances, scores = _components(table, min(COMPONENTS, patients // PATIENTS_PER_COLUMN))
    yield scores
    if count <= _FEW_ENTANGLED:
        return
    is_strong = variances[:_MOST_FACTORS] > _FACTOR * (1 + np.sqrt(count / patients)) ** 2
    strong = scores[:_MOST_FACTORS][is_strong].astype(table.dtype)
    loadings = table @ strong.T / patients
    is_common = np.sum(loadings**2, axis=0) ** 2 > _SPREAD * count * np.sum(loadings**4, axis=0)
    rest = table - loadings[:, is_common] @ strong[is_common]
    rest /= rest.std(axis=1, keepdims=True).clip(_TINY)
    entangled = _entangled(rest, min(count // 2, _ENTANGLED) if count > COMPONENTS else _FEW_ENTANGLED)
    for chosen in (entangled, entangled[:_FEW_ENTANGLED])[: 1 + (count > COMPONENTS)]:
        yield _components(rest[chosen], min(COMPONENTS, patients // PATIENTS_PER_COLUMN))[1]


def _skewed_directions(scores: Floats) -> tuple[float, Floats]:
    """Test the leading components' third moments, and weight the directions by their part in them.

    This is Mardia's (1970) multivariate skewness, with each moment studentised for the sake of heavy tails, on the
    number of components that gives the greatest z score.
    """
    count = len(scores)
    first, second = np.tril_indices(count)
    single = scores.astype(np.float32)
    pairs = single[first] * single[second]
    pairs -= (first == second)[:, None]
    moments = pairs @ single.T
    np.square(pairs, out=pairs)
    moments /= np.sqrt(pairs @ np.square(single).T + _TINY)
    is_counted = (np.arange(count) <= second[:, None]) & (np.arange(count) < first[:, None])
    is_counted |= (np.arange(count) == second[:, None]) & (first > second)[:, None]
    totals = np.bincount(first, np.sum(moments**2 * is_counted, axis=1)).cumsum()
    freedom = np.bincount(first, is_counted.sum(axis=1)).cumsum()
    sizes = np.unique(np.minimum(_LADDER, count))
    z_scores = _normal_score(totals[sizes - 1], freedom[sizes - 1])
    z_scores = np.maximum(z_scores, (z_scores + _hollowness(scores, sizes)) / np.sqrt(2))
    size = sizes[z_scores.argmax()]
    leading = moments[first < size, :size].astype(float)
    strengths, axes = np.linalg.eigh(leading.T @ leading)
    weights = np.sqrt((strengths - len(leading)).clip(0) + _TINY)
    return float(z_scores.max()), (axes * weights).T @ scores[:size]


def _hollowness(scores: Floats, sizes: Ints) -> Floats:
    """Give the z scores by which Mardia's kurtosis falls short of a Gaussian's, on so many leading components."""
    patients = scores.shape[1]
    kurtosis = np.mean(np.cumsum(scores**2, axis=0)[sizes - 1] ** 2, axis=1)
    gaussian = sizes * (sizes + 2)
    return np.asarray((gaussian * (patients - 1) / (patients + 1) - kurtosis) / np.sqrt(8 * gaussian / patients))


def _normal_score(squares: Floats, freedom: Floats) -> Floats:
    """Turn chi-squares into z scores, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * freedom)
    return np.asarray((np.cbrt(squares / freedom) - 1 + variance) / np.sqrt(variance))


def _flat_direction(scores: Floats) -> tuple[float, Floats]:
    """Seek the direction of least kurtosis, in which two like groups show though they have no skew."""
    scores = scores[:_FLAT_COMPONENTS]
    patients = scores.shape[1]
    axes = np.linalg.eigh((scores * np.sum(scores**2, axis=0)) @ scores.T)[1]
    along = np.vstack([scores, axes[:, 0] @ scores])
    for _ in range(_POWER_STEPS):
        directions = np.tanh(2 * along) @ scores.T
        along = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ scores
    # Geary's ratio, the mean absolute deviation over the standard one, which heavy tails cannot raise.
    z_scores = (np.abs(along).mean(axis=1) - np.sqrt(2 / np.pi)) * np.sqrt(patients / (1 - 3 / np.pi))
    return float(z_scores.max() - np.sqrt(len(scores)) / 2), along[[z_scores.argmax()]]


def _k_means(table: Floats, groups: int) -> Floats:
    """Cluster the patients by Lloyd's steps, doubling the groups until there are enough."""
    chances = np.ones((1, table.shape[1]))
    for _ in range(int(np.ceil(np.log2(groups)))):
        chances = halved(table, chances, groups)
        for _ in range(_LLOYD_STEPS):
            chances = chances[chances.any(axis=1)]
            means = chances @ table.T / chances.sum(axis=1)[:, None]
            labels = (means @ table - np.sum(means**2, axis=1)[:, None] / 2).argmax(axis=0)
            chances = (labels == np.arange(len(means))[:, None]).astype(float)
    return chances[chances.any(axis=1)]


def most_groups(patients: int) -> int:
    """Give the most groups that are tried on so many patients."""
    return min(_MOST_GROUPS, patients // _PATIENTS_PER_GROUP)


def starts(table: Reals) -> Iterator[Floats]:
    """Give (groups, patients) labels from each of the least Gaussian sets of directions, if any is suspect."""
    tested = [test(view) for view in _views(table) if len(view) > 1 for test in (_skewed_directions, _flat_direction)]
    for z_score, directions in sorted(tested, key=lambda each: -each[0])[:_STARTS]:
        if z_score >= _SUSPECT:
            yield _k_means(directions, min(2 * len(directions), most_groups(table.shape[1])))
