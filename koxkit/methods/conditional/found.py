"""What the conditional tests found for each feature and group, and how several tables' findings are put together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from koxkit.core.results.shapes import Shape
from koxkit.data.arrays import Floats, Ints
from koxkit.methods.conditional.association import SMALLEST_P
from koxkit.methods.conditional.nodes import Nodes

# This moves only the power.
_LARGEST_P = 0.999  # whose normal score is pooled


class Found(NamedTuple):
    """What the tests found for each node, except `trends` and `leads`, which are for each of `Nodes.places`.

    Attributes
    ----------
    p_values, weights, others
        As in `Evidence`.
    resampled
        The share of the tables in which its p-value came from draws, and not from a formula.
    strays
        The share of the tables in which it plainly did not follow its law.
    determined
        The share of the tables in which curves or products of the other features left little of it.
    shapes
        (features, `SHAPES`): the share of the tables in which each shape gave its p-value.
    trends
        Positive where the hazard rises with the column.
    leads
        The share of the tables in which the column was of its group's leading member.
    description
        Sentences on what the conditional and the guide did.
    sought
        The shapes that the tests looked for.
    """

    p_values: Floats
    weights: Floats
    others: Floats
    resampled: Floats
    strays: Floats
    determined: Floats
    shapes: Floats
    trends: Floats
    leads: Floats
    description: str
    sought: tuple[Shape, ...]


def pooled_p_values(p_values: Sequence[Floats]) -> Floats:
    """Pool p-values over imputations by the mean of their normal scores.

    A null p-value's normal score has variance 1 in each imputation, so their mean has no more.
    """
    return special.ndtr(special.ndtri(np.clip(p_values, SMALLEST_P, _LARGEST_P)).mean(axis=0))


def pooled(found: list[Found]) -> Found:
    """Pool what the tests found on several imputations."""
    if len(found) == 1:
        return found[0]
    p_values, *to_average, _, _ = zip(*found, strict=True)
    mean = Found._make([pooled_p_values(p_values), *(np.mean(each, axis=0) for each in to_average), *found[0][-2:]])
    mean.p_values[mean.weights == 0] = 1.0
    return mean


def with_second_pass(first: Found, second: Found, nodes: Nodes, features: Ints, sentence: str) -> Found:
    """Take from a second pass the results of some features, and of the groups that hold no others."""
    is_taken = np.array([np.isin(own, features).all() for own in nodes.features])
    at_places = np.zeros(nodes.width, dtype=bool)
    for node in np.flatnonzero(is_taken):
        at_places[nodes.places[node]] = True
    return Found(
        np.where(is_taken, second.p_values, first.p_values),
        np.where(is_taken, second.weights, first.weights),
        np.where(is_taken, second.others, first.others),
        first.resampled,
        first.strays,
        np.where(is_taken, second.determined, first.determined),
        np.where(is_taken[:, None], second.shapes, first.shapes),
        np.where(at_places, second.trends, first.trends),
        np.where(at_places, second.leads, first.leads),
        f"{first.description} {sentence}",
        first.sought,
    )
