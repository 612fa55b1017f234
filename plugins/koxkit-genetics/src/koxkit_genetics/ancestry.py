"""Principal components of ancestry.

A leading component of genotypes may be mere linkage in one place, and adjusting for that would hide a locus. Ancestry
shows all along the genome. So the markers are cut into two halves, and a component counts only if the halves agree on
it, in people who had no part in finding it, and have no relative who had.

Few markers measure it roughly, and what they miss goes with the other variants. It is then predicted from those too:
no variant is correlated with the error of the best linear prediction from them all.
"""

from typing import NamedTuple

import numpy as np

from koxkit_genetics.arrays import Floats, Ints, Singles, runs, spaced
from koxkit_genetics.linkage import FEWEST_MARKERS, standardised
from koxkit_genetics.panel import Panel
from koxkit_genetics.relatives import kindreds_of

# These move the level, through the ancestry that is missed.
_SURE = 4.0  # standard errors of the halves' correlation,
_LEAST_AGREEMENT = 0.2  # and its least size
_GAP = 0.05  # the share of the markers on either side of the middle that is left out, if on one chromosome,
_LEAST_GAP = 15  # or so many, which linkage does not bridge
ROUGH = 0.95  # a reliability
_HELD = 0.98  # of what is reliable in a component, if the covariates are to stand for it
_MOST_LOADING = 4.5  # times the median size, or three standard deviations of normal ones
_SEGMENTS = 4
_MOST_IN_SEGMENT = 1500  # variants,
_PEOPLE_A_VARIANT = 8  # or fewer in a small cohort
_RIDGE = 0.01

# These trade precision for time.
_PEOPLE = 8000
_FIRST_LOOK = 10  # components, among which any ancestry shows
_SPARE = 10  # further directions, which speed the iteration
_ITERATIONS = 4
_BLOCK_CELLS = 2**22

_TINY = 1e-12


class Ancestry(NamedTuple):
    """The (components, people) scores, and the reliability that each has from the markers alone."""

    scores: Floats
    reliabilities: Floats


def none_for(people: int) -> Ancestry:
    """Give an ancestry with no components."""
    return Ancestry(np.empty((0, people)), np.empty(0))


def _halves(panel: Panel, markers: Ints) -> tuple[slice, slice]:
    middle = len(markers) // 2
    gap = max(_GAP * len(markers), _LEAST_GAP)
    chromosomes = panel.chromosomes[markers]
    is_near = np.abs(np.arange(len(markers)) - middle) < gap
    linked = np.flatnonzero(is_near & (chromosomes == chromosomes[middle]))
    return slice(linked[0]), slice(linked[-1] + 1, None)


def _capped(axes: Singles) -> Singles:
    """Cap the loadings of some (markers, any) axes, or one variant that is mapped to two places could make an axis."""
    limits = _MOST_LOADING * np.median(np.abs(axes), axis=0)
    return axes.clip(-limits, limits)


def _shared_axes(first: Singles, second: Singles, count: int, rng: np.random.Generator) -> tuple[Singles, Singles]:
    """Find the leading singular vectors of two halves' cross-covariance, by subspace iteration."""
    right = rng.standard_normal((len(second), count + _SPARE), dtype=np.float32)
    for _ in range(_ITERATIONS):
        left = np.linalg.qr(first @ (second.T @ right))[0]
        right = second @ (first.T @ left)
    axes, _, turn = np.linalg.svd(right, full_matrices=False)
    return _capped((left @ turn.T)[:, :count]), _capped(axes[:, :count])


def _agreements(first: Singles, second: Singles, families: int) -> Floats:
    """Correlate the halves' (people, components) scores, each pair given those before it that agree; or give 0."""
    bar = max(_SURE / np.sqrt(families), _LEAST_AGREEMENT)
    earlier = np.ones((len(first), 1))
    agreements = np.zeros(first.shape[1])
    for number, pair in enumerate(np.stack([first.T, second.T], axis=2)):
        new = pair - earlier @ np.linalg.lstsq(earlier, pair, rcond=None)[0]
        agreement = new[:, 0] @ new[:, 1] / np.linalg.norm(new, axis=0).prod().clip(_TINY)
        if agreement > bar:
            agreements[number] = agreement
            earlier = np.hstack([earlier, pair])
    return agreements


def _scores(panel: Panel, markers: Ints, axes: Singles) -> Singles:
    """Give everyone's (people, any) scores on some (markers, any) axes."""
    blocks = runs(len(markers), _BLOCK_CELLS // panel.people)
    return np.sum([standardised(panel, markers[run]).T @ axes[run] for run in blocks], axis=0)


def _by_power_method(panel: Panel, markers: Ints, axes: Singles) -> Floats:
    """Take one step from some axes towards the principal components of everyone."""
    scores = np.linalg.qr(_scores(panel, markers, axes))[0]
    better = np.zeros(scores.shape)
    for run in runs(len(markers), _BLOCK_CELLS // panel.people):
        values = standardised(panel, markers[run])
        better += values.T @ (values @ scores)
    return better


def _by_segments(panel: Panel, markers: Ints, axes: Singles) -> Floats:
    """Regress on each segment's variants the scores of the markers that are far from it, and add up the fits.

    Only ancestry links the two, so each fit is the segment's best linear prediction of that.
    """
    total = np.zeros((panel.people, axes.shape[1]))
    numbers = np.arange(len(markers))
    autosomal = np.flatnonzero(panel.is_autosomal)
    edges = markers[spaced(len(markers), _SEGMENTS)[1:]]
    for segment in np.split(autosomal, np.searchsorted(autosomal, edges)):
        first, last = np.searchsorted(markers, segment[[0, -1]])
        is_far = (numbers < first - _LEAST_GAP) | (numbers > last + _LEAST_GAP)
        most = min(_MOST_IN_SEGMENT, panel.people // _PEOPLE_A_VARIANT)
        values = standardised(panel, segment[spaced(len(segment), most)])
        gram = values @ values.T + _RIDGE * panel.people * np.eye(len(values))
        coef = np.linalg.solve(gram, values @ _scores(panel, markers[is_far], axes[is_far]))
        total += values.T @ coef.astype(np.float32)
    return total


def _agreed(
    values: Singles, halves: tuple[slice, slice], families: Ints, most: int, rng: np.random.Generator
) -> tuple[Singles, Floats]:
    """Give the (people, any) scores that the halves agree on, and how closely. Half the families find them."""
    first, second = values[halves[0]], values[halves[1]]
    families = np.unique(families, return_inverse=True)[1]
    finds = rng.permutation(families.max() + 1)[families] % 2 == 0
    if finds.all():
        return values[:0].T, np.empty(0)
    left, right = _shared_axes(first.compress(finds, axis=1), second.compress(finds, axis=1), most, rng)
    of_first, of_second = first.T @ left, second.T @ right
    agreements = _agreements(of_first[~finds], of_second[~finds], (families.max() + 1) // 2)
    return (of_first + of_second)[:, agreements > 0], agreements[agreements > 0]


def beyond(ancestry: Ancestry, span: Floats) -> Ancestry:
    """Leave out the components of which an orthonormal span explains all that is reliable."""
    explained = np.sum((ancestry.scores @ span) ** 2, axis=1) / len(span)
    is_new = explained < _HELD * ancestry.reliabilities
    return Ancestry(ancestry.scores[is_new], ancestry.reliabilities[is_new])


def ancestry_of(panel: Panel, markers: Ints, families: Ints, most: int, rng: np.random.Generator) -> Ancestry:
    """Find at most so many components. A reliability is Spearman and Brown's 2 r / (1 + r), from the halves' r."""
    if len(markers) < FEWEST_MARKERS or not most:
        return none_for(panel.people)
    people = np.sort(rng.permutation(panel.people)[:_PEOPLE])
    values = standardised(panel, markers, people)
    halves = _halves(panel, markers)
    rough, agreements = _agreed(values, halves, families[people], min(most, _FIRST_LOOK), rng)
    if len(agreements):  # which relatives on both sides could have made
        kindreds = kindreds_of(panel.calls(markers, people), families[people])
        rough, agreements = _agreed(values, halves, kindreds, most, rng)
    if not len(agreements):
        return none_for(panel.people)
    reliabilities = 2 * agreements / (1 + agreements)
    # With few people for each marker, a regression on the variants would be noisier than the markers are.
    is_rough = reliabilities.min() < ROUGH and len(markers) * _PEOPLE_A_VARIANT < panel.people
    scores = (_by_segments if is_rough else _by_power_method)(panel, markers, values @ rough)
    return Ancestry(np.linalg.qr(scores)[0].T * np.sqrt(panel.people), reliabilities)
