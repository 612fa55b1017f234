"""The parts of a design that are no straight lines: curves, products, derived features and unrecorded plates."""

from dataclasses import replace

import numpy as np

from koxkit.core import Covariates
from koxkit.covariates.scales import discrete, normal_scores
from koxkit.data.arrays import Floats, Ints, unit_columns

_BORROWED = 0.5  # the share of a feature's variance that comes from its plate, or from what it is derived from


def _standardised(columns: Floats) -> Floats:
    return unit_columns(columns) * np.sqrt(len(columns))


def _scores(columns: Floats) -> Floats:
    """Put columns on their standardised normal scores, so that no square or product rests on a few outliers."""
    return _standardised(normal_scores(columns.T).T)


def u_shapes(columns: Floats) -> Floats:
    """Give the squares of the columns' normal scores, with mean 0 and variance 1."""
    return _standardised(_scores(columns) ** 2)


def j_shapes(columns: Floats) -> Floats:
    """Give each column's normal scores and its U shape in equal parts, with mean 0 and variance 1."""
    return _standardised(_scores(columns) + u_shapes(columns))


def products(columns: Floats) -> Floats:
    """Multiply the normal scores of each two columns in turn. An odd one out is paired with the first."""
    count = columns.shape[1]
    first = np.arange(0, count, 2)
    scores = _scores(columns)
    return scores[:, first] * scores[:, (first + 1) % count]


def measurements_of(covariates: Covariates) -> Ints:
    """List the features that are one column of many values."""
    groups = covariates.groups
    is_alone = np.bincount(groups)[groups] == 1
    return np.sort(groups[is_alone & ~discrete(covariates.values.T)])


def _mixed_with(covariates: Covariates, features: Ints, terms: Floats) -> Covariates:
    """Give some measurements a share of their variance from (patients, features) terms. No known law then holds."""
    columns = np.flatnonzero(np.isin(covariates.groups, features))
    values = np.array(covariates.values)
    values[:, columns] = np.sqrt(1 - _BORROWED) * values[:, columns] + np.sqrt(_BORROWED) * terms
    return replace(covariates, values=values, law=None)


def on_plates(covariates: Covariates, plates: int, rng: np.random.Generator) -> tuple[Covariates, Floats]:
    """Put the patients on plates, each of which shifts every measurement by its own normal deviate.

    Also give a further deviate of each patient's plate, for the hazard.
    """
    features = measurements_of(covariates)
    plate = rng.permutation(len(covariates.values)) % plates
    shifts = rng.standard_normal((plates, len(features)))
    return _mixed_with(covariates, features, shifts[plate]), rng.standard_normal(plates)[plate]


def with_derived(covariates: Covariates, features: Ints, sources: Floats, interacting: bool) -> Covariates:
    """Make each of some measurements follow the U shape of a source column or, if `interacting`, a product of two."""
    terms = _standardised(products(sources)) if interacting else u_shapes(sources)
    return _mixed_with(covariates, features, terms[:, np.arange(len(features)) % terms.shape[1]])
