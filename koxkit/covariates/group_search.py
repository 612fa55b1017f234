"""Searches a sample of measurements for groups of patients, and for the columns that reveal them.

Tables here are standardised (columns, patients), and chances are (groups, patients).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from koxkit.covariates.mixture import Mixture, Whitened, halved, valley_score
from koxkit.covariates.scales import normal_scores
from koxkit.data.arrays import Floats, Ints, Reals

# These move which groups are found.
_SUSPECT = 3.0  # the z score of the third or fourth moments, from which a mixture is tried
_VALLEY = 3.0  # the z score of the valleys between groups
_LEAST_GAIN = 10.0  # in the penalised log likelihood, over one Gaussian
_WORTH = 0.03  # that gain for each patient and group,
_WORTH_IF_MANY = 0.05
_FEW_GROUPS = 8
_WORTH_ON_SCORES = 0.5  # of those
_PLAIN = 0.15  # the gain for each patient,
_PLAIN_GAIN = 1.5  # and for each mean, at which groups may overlap
_CHANCE_COLUMNS = 0.2  # that are expected to pass for revealing, of all the columns
_PATIENTS_PER_COLUMN = 4
_PATIENTS_PER_GROUP = 8
_CLIPPED = 9.0  # a correlation's squared z score, so that a few close neighbours count for less than many far ones
_FACTOR = 2.0  # times the edge of the noise's eigenvalues
_SPREAD = 0.2  # the share of the columns on which a common factor loads

# These trade that for time.
_MOST_GROUPS = 48
_MOST_COLUMNS = 120
_SCREENED = 2000  # columns
_COMPONENTS = 40
_LADDER = (2, 3, 4, 6, 8, 12, 16, 22, 30, _COMPONENTS)
_FLAT_COMPONENTS = 12
_FEW_ENTANGLED = 10
_MOST_FACTORS = 20
_POWER_STEPS = 3
_PROMISING = 0.7  # of the worth that counts, for the search to go on,
_RIDGED = -1.5  # and the z score of the valleys
_STARTS = 2
_ROUNDS = 6
_STEPS = 8
_LLOYD_STEPS = 3
_TINY = 1e-9


class Found(NamedTuple):
    """The columns that reveal some groups, and the mixture on them."""

    columns: Ints
    mixture: Mixture
    gain: float

    @property
    def worth(self) -> float:
        """The gain for each patient and each group, over the least that counts. Many weak groups only trace a curve."""
        least = _WORTH if len(self.mixture.sizes) <= _FEW_GROUPS else _WORTH_IF_MANY
        return self.gain / self.mixture.chances.size / least

    def is_promising(self) -> bool:
        """Tell whether further rounds may make these into groups."""
        return self.worth >= _PROMISING and valley_score(self.mixture) >= _RIDGED

    def is_distinct(self) -> bool:
        """Tell whether these are groups: they gain enough and have valleys, or gain much and have no ridges."""
        patients = self.mixture.chances.shape[1]
        is_plain = self.gain >= max(_PLAIN * patients, _PLAIN_GAIN * self.mixture.means.size)
        return self.worth >= 1 and valley_score(self.mixture) >= (0 if is_plain else _VALLEY)


def _components(table: Reals, most: int) -> tuple[Floats, Floats]:
    """Give the leading principal components' variances, and their standardised (components, patients) scores."""
    count, patients = table.shape
    if count > _MOST_COLUMNS:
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
    variances, scores = _components(table, min(_COMPONENTS, patients // _PATIENTS_PER_COLUMN))
    yield scores
    if count <= _FEW_ENTANGLED:
        return
    is_strong = variances[:_MOST_FACTORS] > _FACTOR * (1 + np.sqrt(count / patients)) ** 2
    strong = scores[:_MOST_FACTORS][is_strong].astype(table.dtype)
    loadings = table @ strong.T / patients
    is_common = np.sum(loadings**2, axis=0) ** 2 > _SPREAD * count * np.sum(loadings**4, axis=0)
    rest = table - loadings[:, is_common] @ strong[is_common]
    rest /= rest.std(axis=1, keepdims=True).clip(_TINY)
    entangled = _entangled(rest, min(count // 2, _MOST_COLUMNS // 2) if count > _COMPONENTS else _FEW_ENTANGLED)
    for chosen in (entangled, entangled[:_FEW_ENTANGLED])[: 1 + (count > _COMPONENTS)]:
        yield _components(rest[chosen], min(_COMPONENTS, patients // _PATIENTS_PER_COLUMN))[1]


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


def _basis(table: Floats) -> Floats:
    """Give orthonormal rows with the span of the table's."""
    variances, axes = np.linalg.eigh(table @ table.T)
    is_kept = variances > 1e-8 * variances[-1]
    return np.asarray((axes[:, is_kept] / np.sqrt(variances[is_kept])).T @ table)


def _explained(table: Reals, basis: Floats) -> Floats:
    """Give each column's sum of squares in the span of orthonormal rows."""
    return np.asarray(np.sum(np.square(table @ basis.T.astype(table.dtype)), axis=1), dtype=float)


def revealing(table: Reals, chances: Floats) -> Ints:
    """Choose the columns whose means differ between the groups, and then those that differ given them.

    The second kind are not shifted, but tell the noise that the first share with them. Both are judged by an F test.
    """
    count, patients = table.shape
    room = min(_MOST_COLUMNS, patients // _PATIENTS_PER_COLUMN)
    totals = np.einsum("ij,ij->i", table, table).astype(float)
    chosen = np.zeros(0, dtype=np.int64)
    for limit in (3 * room // 4, room):
        given = np.vstack([np.ones(patients), table[chosen]])
        without, with_groups = _basis(given), _basis(np.vstack([given, chances]))
        left = (totals - _explained(table, without)).clip(1e-3 * patients)
        shares = 1 - (totals - _explained(table, with_groups)).clip(1e-3 * patients) / left
        added = max(len(with_groups) - len(without), 1)
        bar = special.betaincinv(added / 2, (patients - len(with_groups)) / 2, 1 - _CHANCE_COLUMNS / max(count, 100))
        passed = np.argsort(-shares)[: np.sum(shares > bar)]
        chosen = np.r_[chosen, passed[: limit - len(chosen)]]
    return np.sort(chosen)


def _grown(table: Reals, chances: Floats) -> Found | None:
    """Improve some groups in rounds: choose the columns, fit the mixture, merge what is alike and cut the rest."""
    most = min(_MOST_GROUPS, table.shape[1] // _PATIENTS_PER_GROUP)
    best = None
    for turn in range(_ROUNDS):
        columns = revealing(table, chances)
        if not len(columns):
            break
        whitened = Whitened(table[columns].astype(float))
        mixture = whitened.fitted(chances, _STEPS)
        if turn:
            mixture = whitened.fitted(whitened.divided(mixture, most), _STEPS)
        single = whitened.single()
        if mixture.criterion < single.criterion and not turn and len(mixture.sizes) > _FEW_GROUPS:
            break
        mixture = whitened.fitted(whitened.pruned(mixture).chances, _STEPS)
        mixture = whitened.consolidated(mixture)
        gain = mixture.criterion - single.criterion
        has_gained = gain > _LEAST_GAIN + (best.gain if best else 0.0)
        if gain > (best.gain if best else _LEAST_GAIN):
            best = Found(columns, mixture, gain)
        if not has_gained or best is None or not best.is_promising():
            break
        chances = mixture.chances
    return best


def _is_joint(table: Reals, found: Found) -> bool:
    """Tell whether the groups remain on normal scores, and so are not of each column's flat or bimodal shape."""
    scores = normal_scores(table[found.columns].astype(float))
    whitened = Whitened(scores - scores.mean(axis=1, keepdims=True))
    gain = whitened.fitted(found.mixture.chances, _STEPS).criterion - whitened.single().criterion
    return found._replace(gain=gain).worth >= _WORTH_ON_SCORES


def search(table: Reals) -> Found | None:
    """Find distinct groups of patients in standardised measurements, if there are any."""
    patients = table.shape[1]
    starts = [test(view) for view in _views(table) if len(view) > 1 for test in (_skewed_directions, _flat_direction)]
    for z_score, directions in sorted(starts, key=lambda start: -start[0])[:_STARTS]:
        if z_score < _SUSPECT:
            break
        groups = min(2 * len(directions), _MOST_GROUPS, patients // _PATIENTS_PER_GROUP)
        found = _grown(table, _k_means(directions, groups))
        if found is not None and found.is_distinct() and _is_joint(table, found):
            return found
    return None
