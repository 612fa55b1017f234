"""Checks of conditionals: that real features follow the law which they give, on simulated covariates."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from koxkit.core import Conditional, Covariates, Design, FeatureLaw, Law
from koxkit.covariates.scales import discrete
from koxkit.data.arrays import Floats, Ints, members
from koxkit.methods.conditional.adapters import checked_law
from koxkit.testing.common import Tables, covariates_of, repeatable, require

_PATIENTS = 20_000  # over all the tables of one trial
_COLUMNS = 8
_FEATURES_TRIED = 6
_PROBES = 20  # other columns, the most correlated first
_FALSE_ALARM = 3e-4  # of each trial
_SLACK = 0.02  # a correlation that is put down to an estimate's shrinkage
_QUANTILES = (0.02, 0.25, 0.5, 0.75, 0.98)
_ADVICE = "Its p-values would be wrong. If the law is meant for other covariates, name a design that makes them."


def _gaussian(rng: np.random.Generator, claim: str = "") -> Covariates:
    """Make Gaussian covariates with uneven units and correlations of both signs, which may call for a claim."""
    positions = np.arange(_COLUMNS)
    scales = np.where(positions % 3, 1.0, -1.0) * (1 + positions / 4)
    covariance = 0.6 ** np.abs(np.subtract.outer(positions, positions)) * np.outer(scales, scales)
    values = rng.multivariate_normal(positions, covariance, _PATIENTS)
    covariates = replace(Covariates.plain(values), law=Law(lambda: covariance))
    if claim == "groups":
        return replace(covariates, groups=positions // 2)
    if claim == "adjust":
        given = rng.standard_normal((_PATIENTS, 1))
        return replace(covariates, values=values + 3 * given * np.cos(positions), given=given)
    return covariates


def _law(conditional: Conditional, covariates: Covariates) -> Callable[[Ints], FeatureLaw]:
    laws = conditional.fit(covariates)
    return lambda own: checked_law(conditional, laws(own), (len(covariates.values), len(own)))


def _standardised(columns: Floats) -> Floats:
    centred = columns - columns.mean(axis=0)
    spreads = centred.std(axis=0)
    return np.divide(centred, spreads, out=np.zeros(centred.shape), where=spreads > 1e-9 * np.abs(columns).max(axis=0))


def _probes(covariates: Covariates, own: Ints, fitted: Floats) -> Floats:
    """Make (patients, any) functions of all but the feature, with which nothing that is new in it may correlate."""
    others = np.delete(covariates.values, own, axis=1)
    nearest = np.argsort(-np.abs(_standardised(fitted)[:, 0] @ _standardised(others)), kind="stable")[:_PROBES]
    columns = np.hstack([others[:, nearest], covariates.given[:, :_PROBES], fitted])
    padding = np.zeros((len(columns), 2 * _PROBES + len(own) - columns.shape[1]))
    return np.hstack([np.ones((len(columns), 1)), _standardised(columns), padding])


def _shapes(version: Floats, fitted: Floats, reference: Floats) -> Floats:
    """Make (patients, any) functions of a feature, whose means tell its law. `reference` is a draw that scales them."""
    spreads = np.sqrt(np.mean((reference - fitted) ** 2, axis=0))
    residuals = (version - fitted) / np.where(spreads > 0, spreads, 1.0)
    cuts = np.quantile(reference, _QUANTILES, axis=0)
    products = residuals * np.roll(residuals, 1, axis=1)
    return np.hstack([residuals, np.abs(residuals), products, *(version <= cut for cut in cuts)])


def _differences(real: Floats, law: FeatureLaw, rng: np.random.Generator) -> dict[str, Floats]:
    """For each fault, give (patients, any) terms whose mean, given the other features, is zero if it is absent."""
    residuals = real - law.fitted
    found = {"has fitted values that are not the feature's mean given the others": residuals}
    if law.draw is not None:
        first, second, reference = law.draw(rng, 3)
        found["draws values that do not follow the feature's law given the others"] = _shapes(
            real, law.fitted, reference
        ) - _shapes(first, law.fitted, reference)
        found["draws values that depend on the feature's own, or on each other"] = np.hstack(
            [residuals * (first - law.fitted), (first - law.fitted) * (second - law.fitted)]
        )
    return found


def _require_sound(conditional: Conditional, real: Floats, law: FeatureLaw, rng: np.random.Generator) -> None:
    require(
        not np.allclose(law.fitted, real),
        conditional,
        "gives the feature itself as its fitted values. They must come from the other features alone.",
    )
    if law.draw is not None:
        is_discrete = discrete(real.T)
        (drawn,) = law.draw(rng, 1)
        require(
            discrete(drawn.T)[is_discrete].all(),
            conditional,
            "draws continuous values for a discrete feature, so a statistic could tell them from the real ones.",
        )


def _check_law(conditional: Conditional, tables: Tables, rng: np.random.Generator) -> bool:
    """Hold some features' laws to their real values, by robust z tests pooled over tables. Tell whether it draws."""
    sums: dict[tuple[str, int, tuple[int, ...]], Floats] = {}
    patients = 0
    draws = True
    while patients < _PATIENTS:
        covariates = tables(rng)
        patients += len(covariates.values)
        law_of = _law(conditional, covariates)
        features = list(members(covariates.groups))
        for feature in np.unique(np.linspace(0, len(features) - 1, _FEATURES_TRIED).astype(int)):
            own = features[feature]
            law = law_of(own)
            draws = draws and law.draw is not None
            _require_sound(conditional, covariates.values[:, own], law, rng)
            probes = _probes(covariates, own, law.fitted)
            for fault, terms in _differences(covariates.values[:, own], law, rng).items():
                moments = np.array([terms.T @ probes, terms.T**2 @ probes**2])
                key = fault, feature, moments.shape
                sums[key] = sums.get(key, 0.0) + moments
    count = sum(np.count_nonzero(squares) for _, squares in sums.values())
    limit = stats.norm.isf(_FALSE_ALARM / 2 / count) + _SLACK * np.sqrt(patients)
    for (fault, feature, _), (totals, squares) in sums.items():
        z = np.max(np.abs(totals) / np.sqrt(np.where(squares > 0, squares, 1.0)))
        require(z < limit, conditional, f"{fault}: feature {feature} is off by {z:.0f} standard errors. {_ADVICE}")
    return draws


def check_conditional(
    conditional: Conditional, rng: np.random.Generator, design: Design | None = None
) -> Iterator[str]:
    """Check a conditional on a design's covariates, or else on Gaussian ones."""
    tables: Tables = _gaussian if design is None else partial(covariates_of, design)
    covariates = tables(rng)
    own = np.flatnonzero(covariates.groups == 0)

    def numbers(source: np.random.Generator) -> Floats:
        law = _law(conditional, covariates)(own)
        return law.fitted if law.draw is None else np.vstack([law.fitted, *law.draw(source, 2)])

    yield from repeatable(conditional, numbers, covariates.values)
    draws = _check_law(conditional, tables, rng)
    yield "gives each feature's mean, given the others"
    if draws:
        yield "draws from each feature's law, independently of its values"
    else:
        yield "gives no draws, so its p-values come from a formula and are approximate"
    for claim in sorted(conditional.supports & {"groups", "adjust"}):
        if design is None:
            _check_law(conditional, partial(_gaussian, claim=claim), rng)
            yield f"supports '{claim}'"
