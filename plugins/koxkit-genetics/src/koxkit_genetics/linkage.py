"""The correlations of variants in a sample of the people, and markers that are nearly free of them."""

import numpy as np

from koxkit_genetics.arrays import Floats, Ints, Singles, runs, spaced
from koxkit_genetics.kernels import centred, frequencies_of, tallies
from koxkit_genetics.panel import Panel

# These trade the precision of ancestry and kinship for time.
_PEOPLE = 1000
_CANDIDATES = 12_000
_MOST_MARKERS = 6000
_LEAST_FREQUENCY = 0.05
_MOST_LINKED = 0.2  # a squared correlation
_REACH = 250  # candidates and markers that are compared

FEWEST_MARKERS = 60  # that can show ancestry or relatives
_TINY = 1e-12


def sampled(panel: Panel, variants: Ints) -> Singles:
    """Read some variants in a fixed sample of the people. A missing call is the nearest count to the mean."""
    calls = panel.calls(variants, spaced(panel.people, _PEOPLE))
    usual = np.rint(2 * frequencies_of(tallies(calls))).astype(np.int8)
    return np.where(calls < 0, usual[:, None], calls).astype(np.float32)


def squared_correlations(first: Singles, second: Singles) -> Floats:
    """Correlate two sets of (variants, people) counts. Their products are whole, so every machine rounds alike."""
    people = first.shape[1]
    sums = [each.sum(axis=1, dtype=float) for each in (first, second)]
    squares = [np.sum(each**2, axis=1, dtype=float) for each in (first, second)]
    spreads = [(people * square - total**2).clip(_TINY) for square, total in zip(squares, sums, strict=True)]
    return (people * (first @ second.T).astype(float) - np.outer(*sums)) ** 2 / np.outer(*spreads)


def markers_of(panel: Panel) -> Ints:
    """Choose common variants across the autosomes, of which no near two are closely linked."""
    candidates = np.flatnonzero(panel.is_autosomal)
    candidates = candidates[spaced(len(candidates), _CANDIDATES)]
    counts = sampled(panel, candidates)
    common = np.flatnonzero(np.abs(counts.mean(axis=1) - 1) <= 1 - 2 * _LEAST_FREQUENCY)
    kept: list[int] = []
    for run in runs(len(common), _REACH):
        own = common[run]
        is_barred = squared_correlations(counts[own], counts[kept[-_REACH:]]).max(axis=1, initial=0) > _MOST_LINKED
        for place, linked in enumerate(squared_correlations(counts[own], counts[own]) > _MOST_LINKED):
            if not is_barred[place]:
                kept.append(int(own[place]))
                is_barred |= linked
    return candidates[kept][spaced(len(kept), _MOST_MARKERS)]


def standardised(panel: Panel, variants: Ints, people: Ints | None = None) -> Singles:
    """Read some variants, centred and divided by the root of 2 f (1 - f). A missing call is zero."""
    values, frequencies = centred(panel.calls(variants, people))
    values /= np.sqrt((2 * frequencies * (1 - frequencies)).clip(_TINY)).astype(np.float32)[:, None]
    return values
