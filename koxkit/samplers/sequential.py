"""Sequential knockoffs for mixed continuous and categorical columns."""

import numpy as np
from scipy import linalg, optimize, special, stats

from koxkit.core import Covariates, Draw, Sampler
from koxkit.data.arrays import Floats, Ints, members, unit_columns
from koxkit.samplers.covariances import shrinkage


class _Regressors:
    """Bayesian ridge regression on a set of columns that changes one at a time, at O(p^2) a change."""

    def __init__(self, columns: Floats, ridge: Floats, inverse: Floats) -> None:
        self.columns, self.ridge, self.inverse = columns.copy(), ridge, inverse.copy(order="F")

    def _update(self, vector: Floats, weight: float) -> None:
        linalg.blas.dger(weight, vector, vector, a=self.inverse, overwrite_a=True)

    def drop(self, j: int) -> None:
        self._update(self.inverse[:, j].copy(), -1 / self.inverse[j, j])
        self.inverse[j], self.inverse[:, j], self.columns[j] = 0.0, 0.0, 0.0

    def add(self, j: int, column: Floats) -> None:
        cross = self.columns @ column
        coef = self.inverse @ cross
        left = max(column @ column - cross @ coef, 0.0) + self.ridge[j]
        coef[j], self.columns[j] = -1.0, column
        self._update(coef, 1 / left)

    def posterior(self, target: Floats, rng: np.random.Generator) -> Floats:
        """A draw of the coefficients. The fit itself would hug the target more closely than any copy."""
        cross = self.columns @ target
        sigma = np.sqrt(max(float(target @ target - cross @ self.inverse @ cross), 0.0) / len(target))
        noise = self.columns @ rng.standard_normal(len(target)) + np.sqrt(self.ridge) * rng.standard_normal(len(cross))
        return self.inverse @ (cross + sigma * noise)


def _multinomial(scores: Floats, level: Ints, count: int) -> Floats:
    """(levels, 1 + scores) weights of a lightly penalised multinomial model. `scores` is (any, patients)."""
    inputs, observed = np.vstack([np.ones(len(level)), scores]), level == np.arange(count)[:, None]
    penalty = np.r_[0.0, np.full(len(scores), 0.02)]

    def loss(flat: Floats) -> tuple[float, Floats]:
        weights = flat.reshape(count, -1)
        logs = special.log_softmax(weights @ inputs, axis=0)
        gradient = (np.exp(logs) - observed) @ inputs.T + penalty * weights
        return -logs[observed].sum() + np.sum(penalty * weights**2) / 2, gradient.ravel()

    start = np.zeros((count, len(inputs)))
    start[:, 0] = np.log(observed.mean(axis=1))
    fit = optimize.minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 60})
    return fit.x.reshape(count, -1)


class _Variable:
    """One variable, whose copies are made of its own rows' values and so keep its type."""

    def __init__(self, values: Floats, columns: Ints) -> None:
        self.columns, own = columns, values[:, columns]
        _, self.examples, level = np.unique(own, axis=0, return_index=True, return_inverse=True)
        self.level, self.discrete = level.ravel(), len(columns) > 1 or len(self.examples) <= 2
        scores = own if self.discrete else stats.norm.ppf((stats.rankdata(own, axis=0) - 0.5) / len(own))
        self.scores: Floats = unit_columns(scores).T * np.sqrt(len(own))
        self.by_rank = np.argsort(self.level, kind="stable")

    def donors(self, fitted: Floats, predicted: Floats, rng: np.random.Generator) -> Ints:
        """(copies, patients): the rows to take values from, given each copy's (columns, patients) predictions."""
        if self.discrete:
            weights = _multinomial(fitted, self.level, len(self.examples))
            logits = weights[:, :1] + weights[:, 1:] @ predicted
            return self.examples[(logits + rng.gumbel(size=logits.shape)).argmax(axis=1)]
        errors = rng.permuted(np.tile(self.scores[0] - fitted[0], (len(predicted), 1)), axis=1)
        return self.by_rank[(predicted[:, 0] + errors).argsort(axis=1).argsort(axis=1)]


class Sequential(Sampler):
    """Draws each variable given the others and the earlier copies, keeping each column's type.

    Numeric columns follow ridge regressions on normal scores, and categoricals multinomial models. Use it
    with tree and neural statistics. The cost is cubic in the columns, for every draw.
    """

    name = "sequential"
    supports = frozenset({"groups", "copies", "adjust", "types"})
    citation = "Kormaksson, Kelly, Zhu, Haemmerle, Pricop and Ohlssen (2021), Statistics in Medicine 40, 3313-3328"

    def assumption(self) -> str:
        return "each variable follows its fitted regression on the others, which makes the bound approximate"

    def memory(self, rows: int, columns: int) -> int:
        return 5 * 8 * columns**2

    def fit(self, covariates: Covariates, copies: int) -> Draw:
        values, (n, p) = covariates.values, covariates.values.shape
        features: dict[int, list[_Variable]] = {}
        scores = np.vstack([np.empty((p, n)), unit_columns(covariates.given).T * np.sqrt(n)])
        for columns in members(covariates.variables):
            variable = _Variable(values, columns)
            features.setdefault(int(covariates.groups[columns[0]]), []).append(variable)
            scores[columns] = variable.scores
        # Shrink only as the columns approach the patients in number: shrinkage leaves correlation unmatched.
        weight = min(shrinkage(scores[:p].T), 0.5) * min(1.0, p / n)
        ridge = np.where(np.arange(len(scores)) < p, max(n * weight / (1 - weight), 1e-4 * n), 1e-6 * n)
        inverse = linalg.inv(scores @ scores.T + np.diag(ridge))

        def draw(rng: np.random.Generator) -> Floats:
            model, drawn = _Regressors(scores, ridge, inverse), np.empty((copies, n, p))
            for variables in features.values():
                columns = np.concatenate([variable.columns for variable in variables])
                for j in columns:
                    model.drop(j)
                moved = np.zeros((copies, 0, n))  # the copies less the originals, so far within this feature
                for variable in variables:
                    if variable.discrete and n >= 20 * len(scores):
                        coef = np.eye(len(scores))  # enough rows for a multinomial model on every column
                    else:
                        coef = np.array([model.posterior(target, rng) for target in variable.scores])
                    fitted = coef @ model.columns
                    donors = variable.donors(fitted, fitted + coef[:, columns[: moved.shape[1]]] @ moved, rng)
                    drawn[:, :, variable.columns] = values[:, variable.columns][donors]
                    moved = np.hstack([moved, variable.scores[:, donors].swapaxes(0, 1) - variable.scores])
                    for j in variable.columns if variable is not variables[-1] else ():
                        model.add(j, scores[j])
                # Later variables see only the mean of this feature's versions, so they cannot favour one.
                for k, j in enumerate(columns):
                    if model.inverse[j, j]:
                        model.drop(j)
                    model.add(j, scores[j] + moved[:, k].sum(axis=0) / (copies + 1))
            return drawn

        return draw
