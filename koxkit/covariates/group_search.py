"""Grows a first guess at hidden groups into a mixture on the columns that reveal them, and judges whether it is real.

A mixture will fit any departure from a Gaussian, so one counts only if no simpler shape explains it as well. Tables
are standardised (columns, patients), and chances are (groups, patients).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from koxkit.covariates.bends import products_beyond_parents
from koxkit.covariates.curves import Curves
from koxkit.covariates.group_starts import COMPONENTS, PATIENTS_PER_COLUMN, most_groups, starts
from koxkit.covariates.mixture import Mixture, Whitened, valley_score
from koxkit.covariates.scales import normal_scores
from koxkit.data.arrays import Floats, Ints, Reals

# These move which groups are found. A gain is in the penalised log likelihood, over one Gaussian.
_LEAST_GAIN = 10.0
_WORTH = 0.02  # the gain for each patient and group,
_WORTH_IF_MANY = 0.05  # and beyond so many groups
_FEW_GROUPS = 8
_WORTH_ON_SCORES = 0.75  # of those
_VALLEY = 3.0  # the z score of the valleys between groups,
_DEEP_VALLEY = 8.0  # and one that no curve could give
_PLAIN = 0.12  # the gain for each patient,
_PLAIN_GAIN = 1.2  # and for each mean, at which groups need no valleys
_BENDS = 3  # the curves and products that the groups must outdo
_CHANCE_COLUMNS = 0.2  # that are expected to pass for revealing, of all the columns

# These trade that for time.
_MOST_COLUMNS = 120
_BENT_COLUMNS = 30
_PROMISING = 0.8  # of the worth that counts, for the search to go on,
_RIDGED = -1.5  # and the z score of the valleys
_ROUNDS = 6
_STEPS = 8
_TINY = 1e-9


class Found(NamedTuple):
    """The columns that reveal some groups, the mixture on them, its gain, and `search`'s clarity."""

    columns: Ints
    mixture: Mixture
    gain: float
    clarity: float

    @property
    def worth(self) -> float:
        """The gain for each patient and each group, over the least that counts. Many weak groups only trace a shape."""
        least = _WORTH if len(self.mixture.sizes) <= _FEW_GROUPS else _WORTH_IF_MANY
        return self.gain / self.clarity / self.mixture.chances.size / least

    @property
    def is_plain(self) -> bool:
        """Whether it gains far more than its means could by chance."""
        least = max(_PLAIN * self.mixture.chances.shape[1], _PLAIN_GAIN * self.mixture.means.size)
        return self.gain / self.clarity >= least


def _basis(table: Floats) -> Floats:
    """Give orthonormal rows with the span of the table's."""
    variances, axes = np.linalg.eigh(table @ table.T)
    is_kept = variances > 1e-8 * variances[-1]
    return np.asarray((axes[:, is_kept] / np.sqrt(variances[is_kept])).T @ table)


def _explained(table: Reals, basis: Floats) -> Floats:
    """Give each column's sum of squares in the span of orthonormal rows."""
    return np.asarray(np.sum(np.square(table @ basis.T.astype(table.dtype)), axis=1), dtype=float)


def _revealing(table: Reals, chances: Floats) -> Ints:
    """Choose the columns whose means differ between the groups, and then those that differ given them.

    The second kind are not shifted, but tell the noise that the first share with them. Both are judged by an F test.
    """
    count, patients = table.shape
    room = min(_MOST_COLUMNS, patients // PATIENTS_PER_COLUMN)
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


def _grown(table: Reals, chances: Floats, clarity: float) -> Found | None:
    """Improve some groups in rounds: choose the columns, cut each group, fit the mixture and merge what is alike."""
    best = None
    for turn in range(_ROUNDS):
        columns = _revealing(table, chances)
        if not len(columns):
            break
        whitened = Whitened(table[columns].astype(float))
        single = whitened.single().criterion
        mixture = whitened.fitted(chances, _STEPS)
        if turn or len(chances) <= _FEW_GROUPS // 2:
            mixture = whitened.fitted(whitened.divided(mixture, most_groups(table.shape[1])), _STEPS)
        elif mixture.criterion < single and len(chances) > _FEW_GROUPS:
            break
        mixture = whitened.consolidated(whitened.fitted(whitened.pruned(mixture).chances, _STEPS))
        before = best.gain if best else 0.0
        found = Found(columns, mixture, mixture.criterion - single, clarity)
        if found.gain > max(before, _LEAST_GAIN):
            best = found
        if found.gain < before + _LEAST_GAIN or found.worth < _PROMISING or valley_score(mixture) < _RIDGED:
            break
        chances = mixture.chances
    return best


def _gain_of_bends(table: Floats, chances: Floats) -> float:
    """Give about what the best few curves and products of the most shifted columns add to a Gaussian's likelihood.

    If the columns explain a share R^2 of a bend, beyond its parents, regressing them on it gains -n log(1 - R^2) / 2.
    """
    table = table[np.argsort(-_explained(table, _basis(chances)))[:_BENT_COLUMNS]]
    numbers = np.arange(len(table))
    curves = Curves(table, 1).values(numbers, np.zeros_like(numbers))
    bends = np.vstack([curves, products_beyond_parents(table, *np.triu_indices(len(table), 1))])
    shares = _explained(bends, _basis(table)) / np.einsum("ij,ij->i", bends, bends).clip(_TINY)
    return float(-table.shape[1] / 2 * np.log1p(-np.sort(shares)[-_BENDS:].clip(max=1 - _TINY)).sum())


def _gain_on_scores(table: Floats, chances: Floats) -> float:
    """Give the gain of some groups on the columns' normal scores, where a column's flat or bimodal shape is gone."""
    scores = normal_scores(table)
    whitened = Whitened(scores - scores.mean(axis=1, keepdims=True))
    return whitened.fitted(chances, _STEPS).criterion - whitened.single().criterion


def _is_real(table: Reals, found: Found) -> bool:
    """Tell groups from a skew or a heavy tail, from curves between the columns, and from the columns' own shapes."""
    valley = valley_score(found.mixture)
    if found.worth < 1 or valley < (0 if found.is_plain else _VALLEY):
        return False
    revealing = table[found.columns].astype(float)
    if valley < _DEEP_VALLEY and _gain_of_bends(revealing, found.mixture.chances) > found.gain:
        return False
    return found._replace(gain=_gain_on_scores(revealing, found.mixture.chances)).worth >= _WORTH_ON_SCORES


def search(table: Reals, clarity: float) -> Found | None:
    """Find distinct groups of patients in standardised measurements, if there are any.

    `clarity` is the share of its gain that a real mixture is expected to show, which is 1 unless values were filled in.
    """
    for chances in starts(table):
        found = _grown(table, chances, clarity)
        if found is None:
            continue
        if _is_real(table, found):
            return found
        if found.is_plain and len(table) <= COMPONENTS:
            break  # another start would come to the same shape
    return None
