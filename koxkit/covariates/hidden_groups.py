"""Groups of patients that no column records but that shift several measurements, as plates and centres do.

The model is a mixture of Gaussians with one covariance, on the measurements that reveal the groups, given the flags
and all that is conditioned on. It never sees the outcome, and has no randomness.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from koxkit.covariates.group_sample import Sample, sample_of, with_levels
from koxkit.covariates.group_search import search
from koxkit.covariates.mixture import Whitened, chances_from
from koxkit.data.arrays import Bools, Floats, Ints, Reals, first_alike, in_parts
from koxkit.data.outcome import Outcome, owners_of
from koxkit.errors import listing, option
from koxkit.notes import Note, remark, warning

# These move which groups are found.
_FEWEST_PATIENTS = 60
_PATIENTS_PER_FLAG = 10
_RELATED = 4.5  # the z score of a flag's correlation with a measurement
_SHIFTED = 0.1  # the share of a measurement's variance that lies between the groups
_FEWEST_SHIFTED = 3
_LONE = 2.5  # how many times a column's variance within the groups grows, if they are told without it
_UNTOLD = 0.6  # and the share of its variance that they then leave
_BEYOND_TWO = 0.25  # the separation of the groups, in variances, that no two columns hold
_SHARE_BEYOND_TWO = 0.15  # and the share of it
_LEAST_CLARITY = 0.4  # the share of its gain that a mixture keeps is about the cube of the share of cells seen
_SEARCHES = 3
_RIDGE = 1e-4

# This moves only the wording.
_REVEALED = 0.9  # the share of the groups' variance that the chances explain

# These move the time.
_REFITS = 4
_STEPS = 3
_SAME_CHANCES = 1e-3  # the greatest change in a chance that does not matter


class _Model(NamedTuple):
    """A mixture on the columns `used`, once they are cleared of the span."""

    used: Ints
    log_shares: Floats
    means: Floats  # (groups, used)
    precision: Floats
    offsets: Floats  # (used, any): the coefficients of the groups' means on the span
    shifted: Ints


class HiddenGroups:
    """The patients' groups, as far as one table's columns reveal them.

    Attributes
    ----------
    chances
        (patients, groups): each patient's posterior chance of each group.
    shifted
        The columns that differ most between the groups, the most first.
    """

    def __init__(self, model: _Model, columns: Reals, span: Floats) -> None:
        self._model = model
        table = columns[model.used].astype(float)
        # The groups' own part in the span is put back, or a covariate that follows them would blur them.
        table -= (table @ span - model.offsets) @ span.T
        self._pulls = model.precision @ table
        self._slopes = model.means @ model.precision
        intercepts = model.log_shares - np.sum(self._slopes * model.means, axis=1) / 2
        self._logits = self._slopes @ table + intercepts[:, None]
        self.chances = chances_from(self._logits).T
        self.shifted = model.shifted

    def without(self, own: Ints | Sequence[int]) -> Floats:
        """Give the chances with some columns marginalised out, or `chances` itself if that changes nothing.

        With the precision P, b = P m for a group's mean m and u = P x for a patient, the group's logit falls by
        b_o' P_oo^-1 (u_o - b_o / 2), where o are those columns.
        """
        places = np.flatnonzero((self._model.used[:, None] == np.asarray(own)).any(axis=1))
        if not len(places):
            return self.chances
        slopes = self._slopes[:, places]
        weights = np.linalg.solve(self._model.precision[np.ix_(places, places)], slopes.T).T
        fall = weights @ self._pulls[places] - np.sum(weights * slopes, axis=1)[:, None] / 2
        chances = chances_from(self._logits - fall).T
        return self.chances if np.abs(chances - self.chances).max() < _SAME_CHANCES else chances

    def given_only(self, is_seen: Bools) -> Floats:
        """Give the chances with each patient's own missing cells marginalised out. `is_seen` is (columns, patients)."""
        is_missing = ~is_seen[self._model.used].T
        counts = is_missing.sum(axis=1)
        logits = self._logits.copy()
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for part in in_parts(len(alike), count * (count + len(logits))):
                rows = alike[part]
                places = np.nonzero(is_missing[rows])[1].reshape(-1, count)
                slopes = self._slopes.T[places]
                weights = np.linalg.solve(self._model.precision[places[:, :, None], places[:, None]], slopes)
                pulls = self._pulls[places, rows[:, None]]
                logits[:, rows] -= np.sum(weights * (pulls[:, :, None] - slopes / 2), axis=1).T
        return chances_from(logits).T

    def on(self, columns: Reals, span: Floats) -> "HiddenGroups":
        """Score another imputation of the same patients, in the same order and with the same span, by this fit."""
        return HiddenGroups(self._model, columns, span)

    def rests_on_two(self) -> bool:
        """Tell whether two columns hold nearly all that separates the groups, which conditioning would erase."""
        model = self._model
        weighted = model.means * np.exp(model.log_shares / 2)[:, None]
        separation = np.sum(weighted @ model.precision * weighted)
        noise = 2 * model.means.size / len(self.chances)
        covariance = np.linalg.inv(model.precision)
        for _ in range(2):
            held = np.sum(weighted**2, axis=0) / np.diag(covariance).clip(_RIDGE)
            best = held.argmax()
            separation -= held[best]
            slopes = covariance[best] / max(covariance[best, best], _RIDGE)
            weighted = weighted - np.outer(weighted[:, best], slopes)
            covariance = covariance - np.outer(covariance[best], slopes)
        return bool(separation < _BEYOND_TWO + noise) or self._share_without_two() < _SHARE_BEYOND_TWO

    def _share_without_two(self) -> float:
        """Give the least share of the groups' separation that is left when any two columns are marginalised out."""
        model = self._model
        slopes = self._slopes * np.exp(model.log_shares / 2)[:, None]
        scores = slopes.T @ slopes
        precision = model.precision
        crossed = np.outer(np.diag(scores), np.diag(precision))
        determinants = np.outer(np.diag(precision), np.diag(precision)) - precision**2
        np.fill_diagonal(determinants, np.inf)
        lost = (crossed + crossed.T - 2 * scores * precision) / determinants
        return float(1 - lost.max() / (np.exp(model.log_shares) @ np.sum(self._slopes * model.means, axis=1)))

    @property
    def revealed(self) -> float:
        """The share of the variance of the groups' indicators that the chances explain: 1 if no patient is in doubt."""
        shares = self.chances.mean(axis=0)
        return float(self.chances.var(axis=0).sum() / np.sum(shares * (1 - shares)))


def one_row_of_each(outcome: Outcome) -> Ints:
    """Give the earliest row of each patient, for `hidden_groups` to search on."""
    return np.unique(first_alike(owners_of(outcome), outcome.time))


def _orthonormal(columns: Floats) -> Floats:
    """Give an orthonormal basis of the span of (patients, any) columns."""
    variances, axes = np.linalg.eigh(columns.T @ columns)
    is_kept = variances > 1e-9 * variances[-1]
    return np.asarray(columns @ (axes[:, is_kept] / np.sqrt(variances[is_kept])))


def _cleared(table: Reals, basis: Floats) -> Reals:
    """Give the standardised residuals of columns on an orthonormal basis, or 0 where it leaves nothing."""
    basis = basis.astype(table.dtype)
    residuals = table - table @ basis @ basis.T
    spreads = residuals.std(axis=1, keepdims=True)
    residuals /= np.where(spreads > 1e-3, spreads, np.inf)
    return np.asarray(residuals)


def _related(sample: Sample, given: Floats) -> Ints:
    """Find the flags that go most with some measurement, by their trends or any level, as far as the patients allow."""
    patients = len(sample.rows)
    if not len(sample.flags):
        return sample.flags
    terms, owners = with_levels(sample.values, sample.flags)
    terms = _cleared(terms, given)
    measured = _cleared(sample.values[sample.measured], given)
    strongest = np.zeros(len(sample.values))
    for part in in_parts(len(terms), len(measured)):
        np.maximum.at(strongest, owners[part], np.abs(terms[part] @ measured.T).max(axis=1) / np.sqrt(patients))
    related = sample.flags[strongest[sample.flags] > _RELATED]
    related = related[np.argsort(-strongest[related], kind="stable")]
    # The indicators of k levels and their column have k - 1 degrees of freedom.
    freedom = (np.bincount(owners)[related] - 2).clip(1)
    return related[np.cumsum(freedom) <= patients // _PATIENTS_PER_FLAG]


def _between(table: Floats, chances: Floats) -> Floats:
    """Give the variance of each centred column's means over the groups, from (groups, patients) chances."""
    return np.asarray(np.sum((chances @ table.T) ** 2 / chances.sum(axis=1)[:, None], axis=0) / table.shape[1])


def _fitted(columns: Reals, span: Floats, measured: Ints, flags: Ints, chances: Floats) -> _Model:
    """Fit the mixture on every patient, with its regression on the span and the flags, from a first guess.

    The flags join the model as Gaussian columns with the same mean in every group, so that they too can be left out.
    """
    patients = columns.shape[1]
    used = np.r_[measured, flags]
    table = columns[measured].astype(float)
    known = columns[flags] - columns[flags] @ span @ span.T
    basis = _orthonormal(np.hstack([span, known.T / np.sqrt(patients)]))
    expected = np.zeros_like(table)
    for _ in range(_REFITS):
        cleared = table - (table - expected) @ basis @ basis.T
        chances = Whitened(cleared).fitted(chances, _STEPS).chances
        sizes = chances.sum(axis=1)
        means = chances @ cleared.T / sizes[:, None]
        expected = means.T @ chances
    within = (cleared @ cleared.T - (means.T * sizes) @ means) / (patients - len(sizes))
    of_flags = known @ known.T / patients + _RIDGE * np.eye(len(flags))
    slopes = np.linalg.solve(of_flags, known @ (table - expected).T / patients).T
    shared = slopes @ of_flags
    covariance = np.block([[within + shared @ slopes.T, shared], [shared.T, of_flags]])
    precision = np.linalg.inv(covariance + _RIDGE * np.eye(len(used)))
    shares = _between(cleared, chances) / cleared.var(axis=1)
    shifted = measured[np.argsort(-shares)[: np.sum(shares >= _SHIFTED)]]
    flat = (0, len(flags))
    offsets = np.pad(expected @ span, (flat, (0, 0)))
    return _Model(used, np.log(sizes / patients), np.pad(means, ((0, 0), flat)), precision, offsets, shifted)


def _lone(groups: HiddenGroups, columns: Reals, basis: Floats) -> Ints:
    """Find the columns that make groups by themselves, as a bimodal one does: the others cannot tell those groups."""
    lone = []
    for column, values in zip(groups.shifted, _cleared(columns[groups.shifted].astype(float), basis), strict=True):
        means = values @ groups.chances / groups.chances.sum(axis=0)
        within = 1 - _between(values[None], groups.chances.T)[0]
        error = np.mean((values - groups.without([column]) @ means) ** 2)
        if error > max(_LONE * within, _UNTOLD):
            lone.append(column)
    return np.array(lone, dtype=np.int64)


def hidden_groups(columns: Reals, span: Floats, rows: Ints | None = None, seen: float = 1.0) -> HiddenGroups | None:
    """Find unrecorded groups of patients that shift at least three measurements, or give None.

    `columns` are standardised (columns, patients), with the skewed ones on normal scores. `span` is an orthonormal
    (patients, any) basis of the intercept and all that is conditioned on. Where a patient has several rows, whose
    likeness would pass for groups, `rows` names one of each to search on. Every row is still given its chances.
    `seen` is the share of the cells that were observed, if the rest were filled without regard to any groups. That
    blurs them, so less is then asked of a mixture.
    """
    rows = np.arange(columns.shape[1]) if rows is None else rows
    if len(rows) < _FEWEST_PATIENTS:
        return None
    sample = sample_of(columns, span, rows)
    patients = len(sample.rows)
    given = _orthonormal(span[sample.rows])
    measured = sample.measured
    if len(measured) < _FEWEST_SHIFTED or patients - given.shape[1] < max(_FEWEST_PATIENTS, patients / 2):
        return None
    flags = _related(sample, given)
    for _ in range(_SEARCHES):
        if len(measured) < _FEWEST_SHIFTED:
            break
        # Each level has its own mean, or the steps that a straight line leaves would pass for groups.
        known = with_levels(sample.values, flags)[0]
        basis = _orthonormal(np.hstack([given, known.T / np.sqrt(patients)]))
        oriented = sample.values[measured] * sample.signs[measured, None]
        found = search(_cleared(oriented, basis), max(seen**3, _LEAST_CLARITY))
        if found is None:
            break
        revealing = measured[found.columns]
        model = _fitted(sample.values, given, revealing, flags, found.mixture.chances)
        groups = HiddenGroups(model, sample.values, given)
        lone = _lone(groups, sample.values, basis)
        if len(lone):
            measured = measured[~np.isin(measured, lone)]
            flags = np.r_[flags, lone]
        elif len(groups.shifted) < _FEWEST_SHIFTED or groups.rests_on_two():
            break
        else:
            guess = HiddenGroups(model._replace(offsets=np.zeros((len(model.used), span.shape[1]))), columns, span)
            return HiddenGroups(_fitted(columns, span, revealing, flags, guess.chances.T), columns, span)
    return None


def groups_note(groups: HiddenGroups, names: Sequence[str], is_conditioned_on: bool = True) -> Note:
    """Tell of the groups, where `names` are the columns'. It warns unless they are plain and were conditioned on."""
    shifted = [names[column] for column in groups.shifted]
    found = (
        f"patients fall into about {groups.chances.shape[1]} groups that no column accounts for, and that differ "
        f"most in {listing(shifted)}."
    )
    remedy = f"If the groups are centres or batches, add that column and name it in {option('strata')}."
    if not is_conditioned_on:
        risk = "Such features can be selected for standing in for the group, and the bound may fail."
        return warning("hidden-groups", f"the {found} {risk} {remedy}", shifted)
    done = "Each patient's chances of those groups were conditioned on, which can hide a feature that sets them."
    if groups.revealed >= _REVEALED:
        return remark("hidden-groups", f"The {found} {done}", shifted)
    risk = "And the features reveal the groups only in part, so one can still be selected for standing in for them."
    return warning("hidden-groups", f"the {found} {done} {risk} {remedy}", shifted)
