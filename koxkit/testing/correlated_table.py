"""The correlated Gaussian table on which samplers and covariances are checked."""

import numpy as np

from koxkit.data.arrays import Floats

ROWS = 20_000
COLUMNS = 8
# Of nine columns on two factors: uneven and of both signs, yet within reach of every kind of covariance model.
_LOADINGS = np.array(
    [
        [0.6, 0.8, -0.7, 0.1, 0.7, -0.2, -0.6, 0.3, 0.0],
        [0.3, 0.0, -0.3, 0.8, -0.4, -0.7, 0.5, 0.6, 0.2],
    ]
)
CORRELATION = np.where(np.eye(COLUMNS + 1), 1.0, _LOADINGS.T @ _LOADINGS)


def gaussian_rows(rng: np.random.Generator, covariance: Floats) -> Floats:
    return rng.multivariate_normal(np.zeros(len(covariance)), covariance, ROWS, method="cholesky")
