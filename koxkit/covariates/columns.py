"""A cohort as one table of standardised columns, for the conditional tests and the fit of a trial."""

from functools import partial
from typing import NamedTuple

import numpy as np

from koxkit.covariates.scales import normal_scores, skewed
from koxkit.covariates.splines import span_of
from koxkit.covariates.structure import Structure
from koxkit.data.arrays import Floats, Ints, Singles, in_parts, unit_columns
from koxkit.data.cohort import Cohort
from koxkit.runtime.setting import for_each

ADJUSTED = -1  # in place of a feature's number


class Columns(NamedTuple):
    """A cohort's columns, with mean 0 and variance 1, in single precision to halve the memory of a large table.

    Attributes
    ----------
    values
        (columns, patients). First come the features' columns, with normal scores in place of the skewed ones. Then
        come those on their own scale, so that a fit may use either, and last the adjusted covariates.
    features
        The feature of each, or `ADJUSTED`.
    tested
        (columns, patients): the first part of `values`.
    span
        (patients, any): an orthonormal basis of the intercept and all that is conditioned on.
    skewed
        The tested columns that are on normal scores.
    products, structure
        The tested columns' Gram matrix from single precision, or their factors and links, if those are at hand.
    """

    values: Singles
    features: Ints
    tested: Singles
    span: Floats
    skewed: Ints
    products: Floats | None = None
    structure: Structure | None = None


def standardised_in(order: Ints, columns: Floats) -> Singles:
    """Standardise (columns, patients), and put the patients in some order."""
    unit = unit_columns(columns.T).T
    unit *= np.sqrt(len(order))
    return unit.astype(np.float32).take(order, axis=1)


def columns_of(cohort: Cohort, order: Ints, uneven: Ints | None = None) -> Columns:
    """Standardise a cohort's columns, with the patients in `order`. `uneven` are the skewed ones, if known."""
    covariates = cohort.covariates
    measured = covariates.values.T
    count, patients = measured.shape
    span = span_of(covariates.given)
    if uneven is None:
        uneven = np.flatnonzero(skewed(measured, span))
    features = np.r_[covariates.groups, covariates.groups[uneven], np.full(cohort.adjust.shape[1], ADJUSTED)]

    standardised = partial(standardised_in, order)
    values = np.empty((len(features), patients), dtype=np.float32)
    own_scale = values[count : count + len(uneven)]

    def as_measured(part: slice) -> None:
        values[part] = standardised(measured[part])

    def on_scores(part: slice) -> None:
        chosen = uneven[part]
        own_scale[part] = values[chosen]
        values[chosen] = standardised(normal_scores(measured[chosen]))

    for_each(as_measured, in_parts(count, patients))
    for_each(on_scores, in_parts(len(uneven), patients))
    values[count + len(uneven) :] = standardised(cohort.adjust.T)
    return Columns(values, features, values[:count], span[order], uneven)
