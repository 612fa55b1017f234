"""A Gaussian model of many columns: common factors, plus local links among what they leave.

Columns arrive with mean 0 and mean square 1. A `root` is any matrix whose cross-products,
``root.T @ root``, are their covariance.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from koxkit.data.arrays import Floats, Ints
from koxkit.modelling.links import Links, find_blocks, fit_links, search, search_bar

LEAST_OWN = 0.005  # the least share of a column's variance that the factors leave to it
MOST_FACTORS = 200
_ROWS_PER_COLUMN = 10  # from here on, the sample covariance needs no model
_RIDGE = 1e-3  # keeps the sample covariance of collinear columns regular
_EM_STEPS = 3  # before the search for links, and again after it
_WIDEST_COMPARED = 2000  # beyond this, spare factors cost little and each search for links costs much


@dataclass(frozen=True, eq=False)
class Structure:
    """The covariance ``loadings @ loadings.T + inv(links.precision)``, whose second term stays within `blocks`."""

    loadings: Floats
    links: Links
    blocks: list[Ints]

    def factor_law(self) -> tuple[Floats, Floats]:
        """Weights and a covariance: given a row x, its factors have that covariance about ``x @ weights``."""
        weighted = self.links.precision @ self.loadings
        doubt = np.linalg.inv(np.eye(self.loadings.shape[1]) + self.loadings.T @ weighted)
        return weighted @ doubt, doubt

    def correction(self) -> Floats:
        """V such that the whole precision matrix is ``links.precision - V @ V.T``, by Woodbury's identity."""
        return self.links.precision @ self.loadings @ np.linalg.cholesky(self.factor_law()[1])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        """``np.asarray`` forms the whole matrix."""
        local = np.linalg.inv(self.links.precision.toarray())
        return (local + local.T) / 2 + self.loadings @ self.loadings.T


def plentiful(patients: int, columns: int) -> bool:
    return patients >= _ROWS_PER_COLUMN * columns


def sample_covariance(values: Floats) -> Floats:
    return values.T @ values * ((1 - _RIDGE) / len(values)) + _RIDGE * np.eye(values.shape[1])


def generous_rank(patients: int, columns: int) -> int:
    return min(patients // 8, columns // 4, MOST_FACTORS)


def principal_loadings(values: Floats, rank: int) -> tuple[Floats, Floats]:
    """A short root, and the loadings of the leading principal components, with the largest last."""
    n, p = values.shape
    if n > p:
        variances, axes = linalg.eigh(values.T @ values / n)
        root = (axes * np.sqrt(variances.clip(0))).T
        return root, root[p - rank :].T
    root = values / np.sqrt(n)
    if not rank:
        return root, np.empty((p, 0))
    return root, root.T @ linalg.eigh(root @ root.T, subset_by_index=(n - rank, n - 1))[1]


def _factor_step(model: Structure, root: Floats) -> tuple[Floats, Floats]:
    """New loadings by EM (Rubin and Thayer, 1982), and a root of the expected covariance of what they leave."""
    weights, doubt = model.factor_law()
    scores = root @ weights
    loadings = root.T @ scores @ np.linalg.inv(doubt + scores.T @ scores)
    left = np.vstack([root - scores @ loadings.T, np.linalg.cholesky(doubt).T @ loadings.T])
    return loadings, left


def improved(model: Structure, root: Floats, steps: int) -> Structure:
    """The model after some steps of EM, with the same number of factors and the same links."""
    for _ in range(steps):
        loadings, left = _factor_step(model, root)
        model = replace(model, loadings=loadings, links=fit_links(left, model.links.parents, LEAST_OWN))
    return model


def _fitted(root: Floats, loadings: Floats, patients: int) -> Structure:
    """Factors first, then links among what they leave, then both together."""
    columns, rank = loadings.shape
    steps = _EM_STEPS if rank else 0
    own = (1 - np.sum(loadings**2, axis=1)).clip(LEAST_OWN)
    unlinked = Links(np.full((columns, 0), -1), sparse.diags_array(1 / own).tocsr(), float(np.log(own).sum()))
    loadings, left = _factor_step(improved(Structure(loadings, unlinked, []), root, steps), root)
    blocks = find_blocks(left, patients - rank)
    links = fit_links(left, search(left, blocks, patients - rank), LEAST_OWN)
    return improved(Structure(loadings, links, blocks), root, steps)


def _criterion(model: Structure, root: Floats, patients: int) -> float:
    """Akaike's estimate of the held-out deviance. A link costs more than a loading, having been searched for."""
    columns, rank = model.loadings.shape
    logdet = model.links.logdet - np.linalg.slogdet(model.factor_law()[1])[1]
    misfit = np.sum((model.links.precision @ root.T) * root.T) - np.sum((root @ model.correction()) ** 2)
    loadings = columns * rank - rank * (rank - 1) / 2
    return float(patients * (logdet + misfit) + 2 * loadings + search_bar(columns) / 2 * model.links.count)


def fit_structure(values: Floats) -> Structure:
    """Try fewer and fewer factors, each with the links that they leave, for as long as that pays."""
    patients, columns = values.shape
    most = generous_rank(patients, columns)
    root, components = principal_loadings(values, most)
    best = _fitted(root, components, patients)
    if columns > _WIDEST_COMPARED:
        return best
    for rank in sorted({most // 3, most // 9, 0} - {most}, reverse=True):
        model = _fitted(root, components[:, most - rank :], patients)
        if _criterion(model, root, patients) >= _criterion(best, root, patients):
            break
        best = model
    return best
