"""Rough score tests of every column's curve, and of many products, which say which few deserve an exact one.

Each gives a chi-square, ``score**2 / information``, from standardised (columns, patients). A column is clipped first,
so that one wild value decides nothing.
"""

import math

import numpy as np

from koxkit.data.arrays import Floats, Ints, Reals, Singles, in_parts
from koxkit.runtime.compiling.jit import kernel

# These move the power.
_CLIP = 2.5  # standard deviations
_LEAST_VARIANCE = 1e-4  # of a power beyond the lower ones. With less, the column has too few values for it.
_ALLOWANCE = 1.2  # times a squared correlation: that of the squares, with room for the clipping and for chance
# These move the time.
_PAIR_WORK = 128  # the multiplications that the search of all pairs may take, for each cell of the design
_WORK_OF_A_PAIR = 40  # what it takes to look at one pair's score, in multiplications
_LEAST_SHARE = 0.2  # of the patients, below which that search is not worth making
_ENOUGH = 16.0  # times the root of the patients: the most that it takes, or that least share if it is more
_BAND = 96  # columns that are multiplied by all the later ones at once
_BAND_CELLS = 2**18

_SHORTEST = 1e-3  # the length of a row that is more than rounding


@kernel()
def _powers(Z: Reals, residuals: Floats, curvature: Floats, out: Floats) -> None:
    total = 0.0
    for i in range(len(curvature)):
        total += curvature[i]
    for j in range(len(Z)):
        column = Z[j]
        z1 = u1 = s1 = zz = uz = uu = sz = su = ss = zr = ur = sr = 0.0
        for i in range(len(residuals)):
            z = column[i]
            c = min(max(z, -_CLIP), _CLIP)
            u = c * c
            s = u * c
            w = curvature[i]
            r = residuals[i]
            wz, wu, ws = w * z, w * u, w * s
            z1, u1, s1 = z1 + wz, u1 + wu, s1 + ws
            zz, uz, uu = zz + wz * z, uz + wu * z, uu + wu * u
            sz, su, ss = sz + ws * z, su + ws * u, ss + ws * s
            zr, ur, sr = zr + z * r, ur + u * r, sr + s * r
        least = _LEAST_VARIANCE * total
        # Gram and Schmidt's steps: clear all of the intercept, the powers of the trend, and the cube of the square.
        zz = max(zz - z1 * z1 / total, least)
        uz, sz = uz - u1 * z1 / total, sz - s1 * z1 / total
        uu = uu - u1 * u1 / total - uz * uz / zz
        su = su - s1 * u1 / total - sz * uz / zz
        ss = ss - s1 * s1 / total - sz * sz / zz
        ur, sr = ur - zr * uz / zz, sr - zr * sz / zz
        out[0, j] = zr * zr / zz
        out[1, j] = out[2, j] = 0.0
        if uu > least:
            out[1, j] = ur * ur / uu
            ss, sr = ss - su * su / uu, sr - ur * su / uu
        if ss > least:
            out[2, j] = sr * sr / ss


def of_powers(Z: Reals, residuals: Floats, curvature: Floats) -> Floats:
    """Give the (3, columns) chi-squares of each column, of its square beyond that, and of its cube beyond both.

    `curvature` is each patient's information. A power that a column has too few values for gets exactly 0.
    """
    out = np.empty((3, len(Z)))
    _powers(Z, residuals, curvature, out)
    return out


def clipped_singles(columns: Reals) -> Singles:
    """Clip columns into single precision. `numpy.clip` takes several times as long."""
    clipped = np.minimum(columns, _CLIP, dtype=np.float32)
    return np.asarray(np.maximum(clipped, -_CLIP, out=clipped))


def of_products(Z: Reals, partners: Reals, residuals: Floats, curvature: Floats) -> Floats:
    """Give the (partners, columns) chi-squares of the products, taking the two factors to be independent."""
    clipped = partners.clip(-_CLIP, _CLIP)
    weighted = (clipped * residuals).astype(np.float32)
    scores = np.hstack([weighted @ clipped_singles(Z[part]).T for part in in_parts(*Z.shape)])
    information = (clipped * clipped) @ curvature
    return scores**2 / information.clip(_LEAST_VARIANCE * curvature.sum())[:, None]


def unit_rows(rows: Reals) -> Singles:
    """Centre each row, and give it a length of 1 unless it is constant."""
    centred = (rows - rows.mean(axis=1, keepdims=True)).astype(np.float32, copy=False)
    centred /= np.sqrt(np.einsum("ij,ij->i", centred, centred)).clip(_SHORTEST)[:, None]
    return np.asarray(centred)


def signs_of_factors(Z: Reals, partners: Reals, excess: Floats) -> Floats:
    """Give (2, columns) signs that a column is a factor of a product, which make no use of the other factor.

    The first is its square's correlation with `excess`, each squared residual less its expectation. The second is for
    partners that are proxies of the product. It sums the squared positive correlations of its square with theirs,
    beyond what the columns' own correlations give.
    """
    clipped = clipped_singles(partners)
    trends = unit_rows(clipped) / np.float32(np.sqrt(Z.shape[1]))
    spreads = unit_rows(np.vstack([excess, clipped * clipped]))
    signs = np.empty((2, len(Z)))
    for part in in_parts(*Z.shape):
        columns = clipped_singles(Z[part])
        linear = trends @ columns.T
        correlations = spreads @ unit_rows(np.square(columns, out=columns)).T
        signs[0, part] = correlations[0]
        signs[1, part] = np.sum((correlations[1:] - _ALLOWANCE * linear**2).clip(0) ** 2, axis=0)
    return signs


def _affordable_patients(width: int, patients: int) -> int:
    return 2 * _PAIR_WORK * patients // width - _WORK_OF_A_PAIR


def can_search_pairs(width: int, patients: int) -> bool:
    """Tell whether `strong_pairs` is worth its time, as it is up to about a thousand columns."""
    return _affordable_patients(width, patients) >= _LEAST_SHARE * patients


def strong_pairs(Z: Reals, residuals: Floats, least: float) -> tuple[Ints, Floats]:
    """Find the (any, 2) pairs of columns whose product has a chi-square above `least`, and give those chi-squares.

    A large design is searched in the patients of the largest residuals, who hold most of the evidence.
    """
    width, patients = Z.shape
    enough = math.ceil(max(_ENOUGH * math.sqrt(patients), _LEAST_SHARE * patients))
    count = min(patients, enough, _affordable_patients(width, patients))
    rows = np.sort(np.argpartition(-np.abs(residuals), count - 1)[:count])
    weights = residuals[rows] - residuals[rows].mean()
    weights /= np.linalg.norm(weights) or 1.0
    scores = np.zeros((width, width), dtype=np.float32)
    for part in in_parts(count, width, _BAND_CELLS):
        clipped = clipped_singles(Z.take(rows[part], axis=1))
        weighted = clipped * weights[part].astype(np.float32)
        for start in range(0, width, _BAND):
            band = slice(start, start + _BAND)
            scores[band, start:] += weighted[band] @ clipped[start:].T
    scores *= scores
    first, second = np.divmod(np.flatnonzero(scores > least), width)
    pairs = np.column_stack([first, second])[first < second]
    return pairs, scores[tuple(pairs.T)].astype(np.float64)
