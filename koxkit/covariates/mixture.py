"""A mixture of Gaussians with one covariance, fitted by EM with each patient scored by the others' fit.

With tens of columns and few patients in a group, plain EM (Dempster, Laird and Rubin, 1977) keeps whatever labels it
is given, as each patient draws its own group's mean toward itself. Leaving the patient out frees it, and makes the
likelihood a cross-validated one. Tables here are (columns, patients), and chances are (groups, patients).
"""

from typing import NamedTuple

import numpy as np

from koxkit.data.arrays import Floats

# These move which groups are found.
_FEWEST = 4.0  # patients in a group
_PENALTY = 0.5  # on the cross-validated log likelihood, for each mean: the labels have still seen every patient
_PENALTY_OF_GROUP = 3.0
_RIDGE = 1e-4
_LEAST_LEFT = 0.05  # of the scatter in a patient's direction, once the patient is left out
_NEAR = 0.2  # of the mean squared distance between two patients' groups
_LEAST_DEPTH = 2.5  # the z score of a valley that keeps near groups apart
_APART = 3.0  # the Mahalanobis distance from which two groups should have a valley between them

# These move the time.
_HOPELESS = 2.0  # a fall in the criterion, for each column, after which no more groups are merged
_LEAST_LOGIT = -40.0  # as arithmetic on numbers that underflow is slow
_SETTLED = 0.01  # the share of patients that change their group in a step


class Mixture(NamedTuple):
    """A fitted mixture.

    Attributes
    ----------
    chances, logits
        (groups, patients): the posterior chances, and their logarithms up to a constant for each patient.
    sizes, means
        The patients in each group, and its (groups, columns) means.
    precision
        The inverse of the covariance within groups.
    criterion
        The penalised log likelihood.
    """

    chances: Floats
    logits: Floats
    sizes: Floats
    means: Floats
    precision: Floats
    criterion: float

    def distances(self) -> Floats:
        """Give the squared Mahalanobis distances between the groups' means."""
        products = self.means @ self.precision @ self.means.T
        return np.asarray(np.diag(products) + np.diag(products)[:, None] - 2 * products).clip(0)


def chances_from(logits: Floats) -> Floats:
    """Turn (groups, patients) logits into chances."""
    odds = np.exp((logits - logits.max(axis=0)).clip(_LEAST_LOGIT))
    return np.asarray(odds / odds.sum(axis=0))


class Whitened:
    """A table of centred columns, turned so that its scatter is the identity. Every step of EM is then of low rank."""

    def __init__(self, table: Floats) -> None:
        count, patients = table.shape
        root = np.linalg.cholesky(table @ table.T + _RIDGE * patients * np.eye(count))
        self.turn = np.linalg.inv(root)
        self.table = self.turn @ table
        self._leverages = np.einsum("ij,ij->j", self.table, self.table)

    def step(self, chances: Floats) -> Mixture:
        """Take one step of EM, without the groups that have dwindled.

        With the scatter W within groups, let u and v be a patient's departures from its expected mean and from a
        group's mean without it. Its squared distance to that group is v'(W - c uu')^-1 v, by Sherman and Morrison's
        formula, where c = n_k / (n_k - 1) for its own group.
        """
        count, patients = self.table.shape
        is_kept = chances.sum(axis=1) >= _FEWEST
        if not is_kept.all():
            chances = chances[is_kept] + np.exp(_LEAST_LOGIT)
            chances /= chances.sum(axis=0)
        sizes = chances.sum(axis=1)
        means = chances @ self.table.T / sizes[:, None]
        products = means @ means.T
        raw = means @ self.table
        # Woodbury's identity inverts W = I - M'NM in the space of the groups.
        core = np.diag(1 / sizes) - products
        inverse = np.linalg.inv(core)
        carried = inverse @ raw
        own = self._leverages + np.einsum("ij,ij->j", raw, carried)
        cross = carried / sizes[:, None]
        between = products @ inverse / sizes

        expected = np.einsum("ij,ij->j", chances, cross)
        toward = between @ chances
        uu = own - 2 * expected + np.einsum("ij,ij->j", chances, toward)
        uv = own - expected - cross + toward
        vv = own - 2 * cross + np.diag(between)[:, None]
        others = sizes[:, None] - chances
        stretch = sizes[:, None] / others
        weight = np.einsum("ij,ij->j", chances, stretch)
        left = (1 - weight * uu).clip(_LEAST_LEFT)
        freedom = patients - len(sizes) - 1
        squares = (vv + uv**2 * (weight / left)) * stretch**2
        # The predictive law is Student's, and wider for a small group, whose mean is less sure.
        widening = 1 + 1 / others
        logits = np.log(others) - count / 2 * np.log(widening) - (freedom + 1) / 2 * np.log1p(squares / widening)

        highest = logits.max(axis=0)
        odds = np.exp((logits - highest).clip(_LEAST_LOGIT))
        totals = odds.sum(axis=0)
        volume = patients * (np.linalg.slogdet(core)[1] + np.log(sizes).sum()) + np.log(left).sum()
        likelihood = (highest + np.log(totals)).sum() - volume / 2 + patients * count / 2 * np.log(freedom - count / 2)
        penalty = len(sizes) * (_PENALTY * count + _PENALTY_OF_GROUP)
        precision = freedom * (np.eye(count) + means.T @ inverse @ means)
        return Mixture(odds / totals, logits, sizes, means, precision, float(likelihood - penalty))

    def fitted(self, chances: Floats, steps: int) -> Mixture:
        """Run EM from some chances, until it settles or for so many steps."""
        mixture = self.step(chances)
        for _ in range(steps - 1):
            before = mixture.chances
            mixture = self.step(before)
            if before.shape == mixture.chances.shape and np.abs(mixture.chances - before).sum(axis=0).mean() < _SETTLED:
                break
        return mixture

    def single(self) -> Mixture:
        """Fit one Gaussian."""
        return self.step(np.ones((1, self.table.shape[1])))

    def pruned(self, mixture: Mixture) -> Mixture:
        """Merge the nearest groups in turn, by Ward's measure, and give the best mixture on the way."""
        best = mixture
        while len(mixture.sizes) > 1:
            costs = mixture.distances() / (1 / mixture.sizes + 1 / mixture.sizes[:, None])
            np.fill_diagonal(costs, np.inf)
            mixture = self.step(_merged(mixture.chances, *divmod(int(costs.argmin()), len(costs))))
            if mixture.criterion > best.criterion:
                best = mixture
            elif mixture.criterion < best.criterion - _HOPELESS * len(self.table):
                break
        return best

    def consolidated(self, mixture: Mixture) -> Mixture:
        """Merge groups that are near beside the rest, and have no valley between them.

        They only trace the shape of one group, as when normal scores squeeze some groups more than others.
        """
        while True:
            distances = mixture.distances()
            shares = mixture.sizes / mixture.sizes.sum()
            near = np.argwhere(np.triu(distances < _NEAR * (shares @ distances @ shares), 1))
            nearest_first = near[np.argsort(distances[near[:, 0], near[:, 1]])].tolist()
            joined = (pair for pair in nearest_first if _depth(*_peak_and_valley(mixture, *pair)) < _LEAST_DEPTH)
            if (pair := next(joined, None)) is None:
                return mixture
            mixture = self.step(_merged(mixture.chances, *pair))

    def divided(self, mixture: Mixture, most: int) -> Floats:
        """Cut groups in two across their longest axes, in the metric within groups, to give at most `most`."""
        return halved(np.linalg.cholesky(mixture.precision).T @ self.table, mixture.chances, most)


def halved(table: Floats, chances: Floats, most: int) -> Floats:
    """Cut the groups that spread most across their first principal axes, to give at most `most` groups."""
    labels = chances.argmax(axis=0)
    spreads = np.zeros(len(chances))
    sides = np.zeros(chances.shape, dtype=bool)
    for group in np.flatnonzero(np.bincount(labels) >= 3 * _FEWEST):
        members = table[:, labels == group]
        centre = members.mean(axis=1, keepdims=True)
        variances, axes = np.linalg.eigh((members - centre) @ (members - centre).T)
        spreads[group] = variances[-1]
        sides[group] = axes[:, -1] @ (table - centre) > 0
    cut = np.argsort(-spreads)[: min(max(most - len(chances), 0), np.count_nonzero(spreads))]
    parts = np.vstack([chances, chances[cut] * sides[cut]])
    parts[cut] *= ~sides[cut]
    return parts


def _merged(chances: Floats, first: int, second: int) -> Floats:
    merged = chances.copy()
    merged[first] += chances[second]
    return np.delete(merged, second, axis=0)


def _peak_and_valley(mixture: Mixture, first: int, second: int) -> tuple[int, int]:
    """Count two groups' patients about the sparser group's middle, and in as wide a window midway between them."""
    labels = mixture.chances.argmax(axis=0)
    along = (mixture.logits[first] - mixture.logits[second])[(labels == first) | (labels == second)]
    if np.all(along > 0) or np.all(along <= 0):
        return 0, 0
    low = np.median(along[along <= 0])
    high = np.median(along[along > 0])
    near_low, midway, near_high = np.histogram(along, low + (high - low) * np.array([-1, 1, 3, 5]) / 4)[0]
    return min(near_low, near_high), midway


def _depth(peak: int, valley: int) -> float:
    return float((peak - valley) / np.sqrt(peak + valley + 1))


def valley_score(mixture: Mixture) -> float:
    """Measure as a z score how far the patients thin out between neighbouring groups.

    A mixture can trace a skew, a heavy tail or a curve, but these have no valleys. Neighbours are the edges of the
    groups' minimum spanning tree. It gives the greatest of the edges' scores and their pooled one, or 0 if all the
    neighbours are too near to have a valley.
    """
    distances = mixture.distances()
    is_joined = np.arange(len(distances)) == 0
    counts = []
    while not is_joined.all():
        reach = np.where(is_joined[:, None] & ~is_joined, distances, np.inf)
        first, second = divmod(int(reach.argmin()), len(reach))
        is_joined[second] = True
        if distances[first, second] >= _APART**2:
            counts.append(_peak_and_valley(mixture, first, second))
    if not counts:
        return 0.0
    return max(_depth(*pair) for pair in [*counts, np.sum(counts, axis=0)])
