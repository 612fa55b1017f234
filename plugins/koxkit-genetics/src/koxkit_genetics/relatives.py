"""By how much relatives raise the variance of a variant's score.

Take the residuals M as fixed, and the genotypes as random, with the correlations K between people. The score's variance
is then M' K M / M' M times what it is for strangers, whatever the relatives' outcomes have in common. That ratio needs
only the related pairs. Those in a known family are all counted. Others are sought among a sample of the people, in
which the large residuals are favoured, and are weighted by one over their chance of being in it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from koxkit.core import Cohort
from koxkit_genetics.arrays import Calls, Floats, Ints, Singles, runs, spaced
from koxkit_genetics.kernels import centred
from koxkit_genetics.linkage import FEWEST_MARKERS, standardised
from koxkit_genetics.panel import Panel
from koxkit_genetics.quality import genotypes_of

# These move the level.
_LEAST_RELATED = 0.09  # a correlation: half that of cousins
_SURE = 6.5  # standard deviations of strangers' correlations
_SIBLINGS_FOUND = 0.35  # the highest bar that most siblings pass
_LARGEST_FAMILY = 100  # of a file's. A family ID that more share is a population's.
_LARGEST_KINDRED = 0.2  # of the people. More are joined only by chance links.

# These trade the ratio's precision for time. With so many people, the pairs grow as the people do.
_FEWEST_SAMPLED = 6000
_SAMPLED_BY_ROOT = 30
_MARKERS = 2000
_BLOCK = 1000  # people, or markers
_BLOCK_CELLS = 2**22
_DEVIATIONS_A_MEDIAN = 1.4826


class Relatedness(NamedTuple):
    """What is known of the relatives.

    Attributes
    ----------
    inflation
        The ratio of the variances, which is at least 1.
    in_families
        How many people share a known family with someone.
    pairs
        About how many further pairs are related; or None if the markers are too few to tell.
    """

    inflation: float
    in_families: int
    pairs: int | None


def families_of(cohort: Cohort) -> Ints:
    """Number each person's family: the user's clusters, or else the files' family IDs."""
    if cohort.outcome.clusters is not None:
        return np.unique(cohort.outcome.clusters, return_inverse=True)[1]
    alone = np.arange(len(cohort.outcome))
    if not cohort.streams:
        return alone
    names = genotypes_of(cohort.streams[0]).families[cohort.streams[0].rows]
    codes = pd.factorize(names)[0]
    is_family = (np.bincount(codes)[codes] <= _LARGEST_FAMILY) & (names != "0")
    return np.unique(np.where(is_family, codes, -1 - alone), return_inverse=True)[1]


def _unexplained(values: Singles, span: Floats) -> Singles:
    """Take (markers, people) values beyond a span, and scale them so that their cross-products are correlations."""
    basis = np.linalg.qr(span)[0].astype(np.float32)
    for run in runs(len(values), _BLOCK_CELLS // len(basis)):
        values[run] -= values[run] @ basis @ basis.T
    values /= max(float(np.sqrt(np.einsum("ij,ij->i", values, values).sum() / values.shape[1])), 1e-12)
    return values


def _within_families(panel: Panel, markers: Ints, families: Ints, residuals: Floats, span: Floats) -> float:
    """Sum K M M over the ordered pairs in one family, with K from the markers."""
    related = np.flatnonzero(np.bincount(families)[families] > 1)
    if not len(related):
        return 0.0
    related = related[np.argsort(families[related], kind="stable")]
    starts = np.flatnonzero(np.diff(families[related], prepend=-1))
    total = 0.0
    for run in runs(len(markers), _BLOCK_CELLS // panel.people):
        products = _unexplained(standardised(panel, markers[run]), span).take(related, axis=1) * residuals[related]
        total += len(products) * (np.sum(np.add.reduceat(products, starts, axis=1) ** 2) - np.sum(products**2))
    return total / len(markers)


def _chances(residuals: Floats) -> Floats:
    """Give each person's chance of being in the sample. Half of that is shared evenly."""
    wanted = max(_FEWEST_SAMPLED, _SAMPLED_BY_ROOT * np.sqrt(len(residuals)))
    if len(residuals) <= wanted:
        return np.ones(len(residuals))
    sizes = np.abs(residuals)
    return ((sizes / sizes.sum() + 1 / len(sizes)) * wanted / 2).clip(max=1.0)


def _alike(relatedness: Callable[[Any, Any], Singles], count: int) -> tuple[Ints, Ints, Floats, float]:
    """Find the pairs among so many people who are plainly related, with how closely, and the bar for that."""
    some = spaced(count, _BLOCK)
    among_some = relatedness(some, some)[np.triu_indices(len(some), 1)]
    upper = among_some[among_some >= min(among_some.max(), 0)]
    bar = max(_LEAST_RELATED, _SURE * _DEVIATIONS_A_MEDIAN * float(np.median(upper)))
    found = []
    for run in runs(count, _BLOCK):
        correlations = relatedness(run, slice(run.stop))
        later, earlier = np.nonzero(correlations > bar)
        is_pair = earlier < later + run.start
        found.append((later[is_pair] + run.start, earlier[is_pair], correlations[later, earlier][is_pair]))
    first, second, sizes = map(np.concatenate, zip(*found, strict=True))
    return first, second, sizes, bar


def relatedness_of(
    panel: Panel, markers: Ints, families: Ints, residuals: Floats, span: Floats, rng: np.random.Generator
) -> Relatedness:
    """Estimate the ratio of the variances. `span` has all that the variants are adjusted for."""
    in_families = int(np.sum(np.bincount(families)[families] > 1))
    can_search = len(markers) >= FEWEST_MARKERS
    if not can_search:
        markers = np.arange(len(panel))
    markers = markers[spaced(len(markers), _MARKERS)]
    total = _within_families(panel, markers[spaced(len(markers), _BLOCK)], families, residuals, span)
    pairs = None
    if can_search:
        chances = _chances(residuals)
        sample = np.flatnonzero(rng.random(len(chances)) < chances)
        people = np.ascontiguousarray(_unexplained(standardised(panel, markers, sample), span[sample]).T)
        first, second, correlations, bar = _alike(lambda some, others: people[some] @ people[others].T, len(people))
        first, second = sample[first], sample[second]
        weights = (families[first] != families[second]) / (chances[first] * chances[second])
        total += 2 * float(weights * correlations @ (residuals[first] * residuals[second]))
        pairs = round(float(weights.sum())) if bar <= _SIBLINGS_FOUND else None
    return Relatedness(max(1 + total / float(residuals @ residuals), 1.0), in_families, pairs)


def kindreds_of(calls: Calls, families: Ints) -> Ints:
    """Join the families of some people wherever two are related, by a measure that no ancestry raises.

    That is KING's 1 - sum((g - h)^2) / (the heterozygous calls of both) (Manichaikul and others, 2010).
    """
    calls = calls[spaced(len(calls), _MARKERS)]
    people = np.ascontiguousarray(centred(calls)[0].T)
    squares = np.einsum("ij,ij->i", people, people)
    heterozygous = np.count_nonzero(calls == 1, axis=0).clip(1).astype(np.float32)

    def relatedness(some: Ints | slice, others: Ints | slice) -> Singles:
        distances = squares[some, None] + squares[others] - 2 * people[some] @ people[others].T
        return 1 - distances / (heterozygous[some, None] + heterozygous[others])

    first, second, _, _ = _alike(relatedness, len(people))
    count = families.max() + 1
    links = scipy.sparse.coo_array((np.ones(len(first)), (families[first], families[second])), (count, count))
    joined = scipy.sparse.csgraph.connected_components(links, directed=False)[1][families]
    return joined if np.bincount(joined).max() <= _LARGEST_KINDRED * len(joined) else families
