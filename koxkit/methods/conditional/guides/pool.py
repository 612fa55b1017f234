"""The one fit of `sparse-bayes` to a large table, and the terms that could stand in for those that it uses."""

from typing import NamedTuple

import numpy as np

from koxkit.covariates.curved_terms import Screen, Screened
from koxkit.data.arrays import Floats, Ints, Reals, Singles, in_parts
from koxkit.methods.conditional.guides.propagation import Fit, Prior, log_bayes_factors, propagate
from koxkit.methods.conditional.guides.sparse_model import prior_of, towards
from koxkit.methods.conditional.guides.working_lasso import WorkingLasso
from koxkit.methods.conditional.table import Table

# These could move the level: with fewer terms at hand, more of a feature's own evidence would stay in its weight.
KEPT_CHANCE = 0.02  # of an effect, from which a term is in the model
STAND_INS = 8  # for each term of the model
LEAST_CORRELATION = 0.1  # with one of them

_EXPANSIONS = 2  # of the likelihood, after the one that chooses the model. It moves only the power.
_TINY = 1e-30


class Choice(NamedTuple):
    """The terms that one table chose, which serve its further imputations too.

    Attributes
    ----------
    places
        Those of the model's terms, and then of their stand-ins.
    coef
        Of the model's terms.
    dropped, log_factors
        The lasso's other columns, and their evidence.
    """

    places: Ints
    coef: Floats
    dropped: Ints
    log_factors: Floats
    inflation: float
    screen: Screen


class Expanded(NamedTuple):
    """The log-likelihood of some terms, as ``slopes @ step - step @ information @ step / 2``.

    `residuals` are its gradient in the linear predictor, and `curved` is minus its Hessian in that, times each term.
    """

    residuals: Floats
    curved: Singles
    slopes: Floats
    information: Floats


def curved_at(table: Table, eta: Floats, values: Reals, inflation: float) -> Singles:
    """Multiply (any, patients) values by the Hessian of the loss, which is first divided by `inflation`."""
    curved = np.empty(values.shape, dtype=np.float32)
    for part in in_parts(*values.shape):
        curved[part] = table.loss.hessian_times(eta, values[part].astype(float))
    curved /= inflation
    return curved


def expanded(table: Table, eta: Floats, values: Singles, inflation: float) -> Expanded:
    """Expand the log-likelihood of some (terms, patients) values to second order."""
    residuals = table.loss.residuals(eta) / inflation
    curved = curved_at(table, eta, values, inflation)
    information = (curved @ values.T).astype(float)
    slopes = (values @ residuals.astype(np.float32)).astype(float)
    return Expanded(residuals, curved, slopes, (information + information.T) / 2)


def _stepped(table: Table, values: Reals, coef: Floats, fit: Fit, prior: Prior) -> Floats:
    without_features = table.loss.evaluate(coef[prior.free] @ values[prior.free])[0]
    return towards(table.loss, values, coef, fit.mean - coef, without_features)


def _stand_ins(table: Table, values: Singles, screened: Screened) -> Ints:
    """List the columns, curves and products that correlate most with each of some (terms, patients) values."""
    places = np.r_[np.arange(len(table.columns.values)), screened.screen.places]
    products = np.abs(np.hstack([values @ table.columns.values.T, values @ screened.values.T]))
    closest = np.argsort(-products, axis=1, kind="stable")[:, :STAND_INS]
    is_close = np.take_along_axis(products, closest, axis=1) >= LEAST_CORRELATION * values.shape[1]
    return places[closest[is_close]]


def chosen_terms(table: Table) -> tuple[Choice, Screened]:
    """Fit the lasso, and keep the terms to which expectation propagation gives some chance of an effect."""
    lasso = WorkingLasso(table)
    places, doubles, coef, residuals, _ = lasso.shared
    values = doubles.astype(np.float32)
    inflation = table.loss.dispersion(residuals)
    prior = prior_of(table, places, inflation)
    _, _, slopes, information = expanded(table, coef @ doubles, values, inflation)
    fit = propagate(slopes + information @ coef, information, coef, prior)

    is_kept = prior.free | (fit.chances > KEPT_CHANCE)
    is_dropped = ~is_kept & np.isnan(prior.shares)
    log_factors = log_bayes_factors(fit.scores, fit.informations, prior.slab)[is_dropped]
    stand_ins = np.setdiff1d(_stand_ins(table, values[is_kept & ~prior.free], lasso.screened), places[is_kept])
    coef = _stepped(table, doubles, coef, fit, prior)[is_kept]
    screen = lasso.screened.screen
    return Choice(
        np.r_[places[is_kept], stand_ins], coef, places[is_dropped], log_factors, inflation, screen
    ), lasso.screened


class Pool:
    """The posterior of a model's terms, in a quadratic approximation that covers their stand-ins too.

    Attributes
    ----------
    places, values, prior
        Of the model's `size` terms, and then of the stand-ins.
    fit, coef
        The posterior of the model's terms, and its mean unless that would overshoot.
    eta, expansion
        Where the likelihood was last expanded, and that expansion.
    linear_residuals
        Its gradient in the linear predictor, at the posterior mean.
    inflation, lengths
        What the likelihood is divided by, and the root of each term's information.
    """

    def __init__(self, table: Table, choice: Choice) -> None:
        self.places = choice.places
        self.size = len(choice.coef)
        self.inflation = choice.inflation
        self.values = np.empty((len(self.places), len(table.order)), dtype=np.float32)
        for part in in_parts(*self.values.shape):
            self.values[part] = table.terms.values(self.places[part])
        self.prior = prior_of(table, self.places, choice.inflation)
        model = slice(self.size)
        prior = self.prior._replace(
            free=self.prior.free[model], shares=self.prior.shares[model], outside=choice.log_factors
        )

        self.coef = choice.coef
        for left in reversed(range(_EXPANSIONS)):
            centre = self.coef
            self.eta = centre @ self.values[model]
            self.expansion = expanded(table, self.eta, self.values[model] if left else self.values, choice.inflation)
            information = self.expansion.information[model, model]
            self.fit = propagate(self.expansion.slopes[model] + information @ centre, information, centre, prior)
            self.coef = _stepped(table, self.values[model], centre, self.fit, prior)
        self.linear_residuals = self.expansion.residuals - (self.fit.mean - centre) @ self.expansion.curved[model]
        self.lengths = np.sqrt(self.expansion.information.diagonal().clip(_TINY))
