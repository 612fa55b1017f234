"""Rough score tests of every column's curve, and of many products, which say which few deserve an exact one.

Each gives a chi-square, ``score**2 / information``, from standardised (columns, patients). A column is clipped first,
so that one wild value decides nothing.
"""

import numpy as np

from koxkit.data.arrays import Floats, Ints, Reals, Singles, in_parts
from koxkit.runtime.compiling.jit import kernel

# These move the power.
_CLIP = 2.5  # standard deviations
_LEAST_VARIANCE = 1e-4  # of a power beyond the lower ones. With less, the column has too few values for it.
# These move the time.
_PAIR_WORK = 128  # the multiplications that the search of all pairs may take, for each cell of the design
_WORK_OF_A_PAIR = 40  # what it takes to look at one pair's score, in multiplications
_LEAST_SHARE = 0.2  # of the patients, below which that search is not worth making
_TALL_SHARE = 0.25  # the most that it takes,
_TALL = 2000  # unless they are fewer than this
_BAND = 96  # columns that are multiplied by all the later ones at once
_BAND_CELLS = 2**18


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


def _clipped(columns: Reals) -> Singles:
    return columns.astype(np.float32, copy=False).clip(-_CLIP, _CLIP)


def of_products(Z: Reals, partners: Reals, residuals: Floats, curvature: Floats) -> Floats:
    """Give the (partners, columns) chi-squares of the products, taking the two factors to be independent."""
    clipped = partners.clip(-_CLIP, _CLIP)
    weighted = (clipped * residuals).astype(np.float32)
    scores = np.hstack([weighted @ _clipped(Z[part]).T for part in in_parts(*Z.shape)])
    information = (clipped * clipped) @ curvature
    return scores**2 / information.clip(_LEAST_VARIANCE * curvature.sum())[:, None]


def strong_pairs(Z: Reals, residuals: Floats, least: float) -> tuple[Ints, Floats]:
    """Find the (any, 2) pairs of columns whose product has a chi-square above `least`, and give those chi-squares.

    A large design is searched in the patients of the largest residuals, who hold most of the evidence. One of over
    about a thousand columns is not searched.
    """
    width, patients = Z.shape
    affordable = 2 * _PAIR_WORK * patients // width - _WORK_OF_A_PAIR
    count = min(patients, affordable, max(_TALL, int(_TALL_SHARE * patients)))
    if count < _LEAST_SHARE * patients:
        return np.empty((0, 2), dtype=np.int64), np.empty(0)
    rows = np.sort(np.argpartition(-np.abs(residuals), count - 1)[:count])
    weights = residuals[rows] - residuals[rows].mean()
    weights /= np.linalg.norm(weights) or 1.0
    scores = np.zeros((width, width), dtype=np.float32)
    for part in in_parts(count, width, _BAND_CELLS):
        clipped = _clipped(Z.take(rows[part], axis=1))
        weighted = clipped * weights[part].astype(np.float32)
        for start in range(0, width, _BAND):
            band = slice(start, start + _BAND)
            scores[band, start:] += weighted[band] @ clipped[start:].T
    scores *= scores
    first, second = np.divmod(np.flatnonzero(scores > least), width)
    pairs = np.column_stack([first, second])[first < second]
    return pairs, scores[tuple(pairs.T)].astype(np.float64)
