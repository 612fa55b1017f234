"""The genome in blocks, which are cut where linkage is weakest, and the neighbours that each is tested given."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from koxkit_genetics.arrays import Floats, Ints, Singles, spaced
from koxkit_genetics.kernels import centred, predict_missing
from koxkit_genetics.linkage import sampled, squared_correlations
from koxkit_genetics.panel import Panel

# These move the level, through the linkage that a window misses, and the time.
_USUAL_BLOCK = 512  # variants,
_PEOPLE_A_VARIANT = 15  # or fewer in a small cohort,
_SMALLEST_BLOCK = 16  # but no fewer than this
_REACH = 1000  # variants on either side, among which further neighbours are sought
LINKED = 0.05  # the squared correlation with some variant of the block that makes one
_RIDGE = 1e-4  # which gives twins an inverse, and outweighs the rounding of single precision
_RIDGE_TO_PREDICT = 5e-3
_PEOPLE_TO_PREDICT = 12_000
_LEAST_NEW = 1e-3  # the share of a variant's variance that the covariates must leave

_TINY = 1e-9


class Block(NamedTuple):
    """About where a block begins and ends, and where its chromosome does."""

    start: int
    stop: int
    first: int
    end: int


def block_size(panel: Panel) -> int:
    """Give the number of variants that a block has, on average."""
    return int(np.clip(panel.people // _PEOPLE_A_VARIANT, _SMALLEST_BLOCK, _USUAL_BLOCK))


def blocks_of(panel: Panel) -> list[Block]:
    """Divide each chromosome evenly. One that a window could hold is left whole."""
    size = block_size(panel)
    ends = np.r_[0, np.flatnonzero(np.diff(panel.chromosomes)) + 1, len(panel)].tolist()
    blocks = []
    for first, end in pairwise(ends):
        count = 1 if end - first <= 2 * size else round((end - first) / size)
        edges = (first + np.arange(count + 1) * (end - first) // count).tolist()
        blocks += [Block(start, stop, first, end) for start, stop in pairwise(edges)]
    return blocks


def _cut_near(edge: int, block: Block, size: int, variants: Ints, counts: Singles) -> int:
    """Move an edge to where the fewest twins lie across it. The blocks on both sides find the same place."""
    if edge in (block.first, block.end):
        return edge
    slack = size // 4
    near = np.abs(variants - edge) <= 2 * slack + size // 4
    links = np.triu(np.tril(squared_correlations(counts[near], counts[near]) ** 2, size // 2), 1)
    across = np.cumsum(links.sum(axis=1) - links.sum(axis=0))  # a cut after each variant
    cuts = variants[near] + 1
    return int(cuts[np.where(np.abs(cuts - edge) <= slack, across, np.inf).argmin()])


def extent_of(panel: Panel, block: Block) -> tuple[Ints, Ints]:
    """Give a block's own variants, and its neighbours: the nearest, and then those most linked to any of its own."""
    if (block.start, block.stop) == (block.first, block.end):
        return np.arange(block.first, block.end), np.empty(0, dtype=np.int64)
    size = block_size(panel)
    variants = np.arange(max(block.first, block.start - _REACH), min(block.end, block.stop + _REACH))
    counts = sampled(panel, variants)
    start, stop = (_cut_near(edge, block, size, variants, counts) for edge in (block.start, block.stop))
    distances = np.maximum(start - variants, variants - stop + 1)
    is_own = distances <= 0
    is_far = distances > size // 4
    links = squared_correlations(counts[is_far], counts[is_own]).max(axis=1, initial=0)
    closest = np.argsort(-links, kind="stable")[: min(size // 2, np.sum(links > LINKED))]
    return variants[is_own], np.sort(np.r_[variants[~is_own & ~is_far], variants[is_far][closest]])


def _inverse(matrix: Floats, ridge: float) -> Floats:
    """Invert a matrix of about unit diagonal with a ridge, which is raised if rounding has made that too small."""
    root, has_failed = scipy.linalg.lapack.dpotrf(matrix + ridge * np.eye(len(matrix)))
    if has_failed:
        return _inverse(matrix, 10 * ridge)
    upper = np.triu(scipy.linalg.lapack.dpotri(root)[0])
    return upper + np.triu(upper, 1).T


def _completed(panel: Panel, variants: Ints) -> Singles:
    """Read and centre some variants, with each missing call predicted from the person's others.

    With the mean in its place, a cause would leave some of its effect for its twins to claim.
    """
    calls = panel.calls(variants)
    values = centred(calls)[0]
    if calls.min() < 0:
        some = values.take(spaced(panel.people, _PEOPLE_TO_PREDICT), axis=1)
        gram = (some @ some.T).astype(float)
        lengths = np.sqrt(gram.diagonal().clip(1.0))
        scales = np.outer(lengths, lengths)
        predict_missing(calls, (_inverse(gram / scales, _RIDGE_TO_PREDICT) / scales).astype(np.float32), values)
    return values


class Window:
    """Some variants, each taken beyond an orthonormal span and scaled to length 1.

    With P the `precision`, the residuals of the variants g given the rest are inv(P_gg) P_g X, and their
    cross-products are inv(P_gg).

    Attributes
    ----------
    lengths
        What each was divided by. It is infinite for one that the span explains.
    """

    def __init__(self, panel: Panel, variants: Ints, span: Floats) -> None:
        self._values = _completed(panel, variants)
        self._span = span.astype(np.float32)
        self._on_span = (self._values @ self._span).astype(float)
        gram = (self._values @ self._values.T).astype(float)
        least = (_LEAST_NEW * gram.diagonal()).clip(_TINY)
        gram -= self._on_span @ self._on_span.T
        self.lengths: Floats = np.sqrt(np.where(gram.diagonal() > least, gram.diagonal(), np.inf))
        self.correlations: Floats = gram / np.outer(self.lengths, self.lengths)
        np.fill_diagonal(self.correlations, 1.0)
        self.precision = _inverse(self.correlations, _RIDGE)

    def products(self, vector: Floats) -> Floats:
        """Multiply each variant by one value a person."""
        single = vector.astype(np.float32)
        return (self._values @ single - self._on_span @ (single @ self._span)) / self.lengths

    def combined(self, weights: Floats) -> Floats:
        """Give the (any, people) sums of the variants, under (any, variants) weights."""
        scaled = weights / self.lengths
        on_span = (scaled @ self._on_span).astype(np.float32)
        return (scaled.astype(np.float32) @ self._values - np.dot(on_span, self._span.T)).astype(float)
