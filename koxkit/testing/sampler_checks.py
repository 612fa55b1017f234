"""Checks of samplers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from koxkit.core import Covariates, Design, FittedInStrips, Law, Sampler
from koxkit.core.component import label_of
from koxkit.core.conditions import Exact, as_assumption
from koxkit.covariates.scales import discrete
from koxkit.data.arrays import Floats, Ints
from koxkit.errors import KoxkitError
from koxkit.methods.knockoffs.contrasts import fit_sampler
from koxkit.methods.knockoffs.diagnostics import copy_correlation
from koxkit.studies.designs import Discrete
from koxkit.testing.common import ContractError, Tables, covariates_of, repeatable, require
from koxkit.testing.copy_moments import require_apart, require_exchangeable, require_same_levels
from koxkit.testing.correlated_table import COLUMNS, CORRELATION, ROWS, gaussian_rows
from koxkit.testing.swap_test import SwapTest, has_discrete

_EXACT_ROWS = 100_000
_ESTIMATED_ROWS = 50_000
_FALSE_ALARM = 3e-4  # of each swap test
_MOST_SLACK = 0.1  # a correlation, for a law that is estimated
_FOR_OTHER_LAW = 0.2  # the same, on data that the sampler did not ask for
_FEW_ROWS = 200
_LINKAGE = 0.6
_OTHER_DATA = (
    "If it is meant for other covariates, name a design that makes them in its example_design, such as "
    "{'name': 'discrete', 'rho': 0} for independent genotypes."
)
_COMMON, _RARE = stats.norm.isf([0.5, 0.1])


def _discrete(latent: Floats) -> Covariates:
    """A common and two rare 0/1 columns, a count with a rare top, and measurements."""
    values = latent.copy()
    values[:, 0] = latent[:, 0] > _COMMON
    values[:, 2] = latent[:, 2] > _RARE
    values[:, 4] = latent[:, 4] < -_RARE
    values[:, 6] = np.digitize(latent[:, 6], stats.norm.isf([0.5, 0.2, 0.04]))
    return Covariates.plain(values)


def _check_categorical(sampler: Sampler, latent: Floats, rng: np.random.Generator) -> None:
    """The first two columns are made the later levels of one variable, of which one is rare."""
    values = latent.copy()
    values[:, :2] = np.digitize(latent[:, :1], stats.norm.isf([0.3, 0.03])) == [1, 2]
    groups = np.r_[0, np.arange(COLUMNS - 1)]
    drawn = _drawn(sampler, Covariates(values, groups, groups, values[:, :0]), 1, rng)
    require_same_levels(sampler, values, drawn)
    lesson = "claims to support 'types' and 'groups', but gives a patient's copy two levels of one categorical."
    require(drawn[:, :, :2].sum(axis=2).max() <= 1, sampler, lesson)


def _drawn(sampler: Sampler, covariates: Covariates, copies: int, rng: np.random.Generator) -> Floats:
    draw, facts = fit_sampler(sampler, covariates, copies)
    dict(facts)  # which checks them
    return draw(rng)


def _exchangeable(
    sampler: Sampler, covariates: Covariates, copies: int, rng: np.random.Generator, marginals: bool = True
) -> None:
    require_exchangeable(sampler, covariates, _drawn(sampler, covariates, copies, rng), marginals)


def _drawn_in_strips(
    sampler: Sampler, fitted: FittedInStrips, covariates: Covariates, order: Ints, rng: np.random.Generator
) -> Floats:
    X = covariates.values
    room = np.empty(X.T.shape, dtype=np.float32)
    drawn = np.full((2, *X.shape), np.nan)
    for strip in fitted.draw(rng, map, room):
        for whole, part in zip(drawn, strip.make(), strict=True):
            whole[np.ix_(order, strip.columns)] = part.T
    lesson = "must yield, in strips that cover every column, first the original with its patients in the given order."
    require(np.array_equal(drawn[0], X), sampler, lesson)
    return drawn[1:]


def _check_fresh(sampler: Sampler, covariates: Covariates) -> Iterator[str]:
    draw, _ = fit_sampler(sampler, covariates, 1)
    first, second, again = (np.array(draw(np.random.default_rng(seed))) for seed in (1, 2, 1))
    require(not np.array_equal(first, second), sampler, "ignores its generator, so that every draw is the same.")
    require(
        np.array_equal(first, again), sampler, "keeps state between draws. Each must depend on its generator alone."
    )
    yield "draws afresh from each generator"


def _check_swaps(
    sampler: Sampler, tables: Tables, copies: int, rng: np.random.Generator, data: str, slack: float | None = None
) -> None:
    """Make the swap test over many tables.

    By default a sampler that claims to be exact has no `slack`, and any other the columns over the rows of a table,
    which is the order of an estimate's bias.
    """
    is_exact = isinstance(as_assumption(sampler.assumption()), Exact)
    keeps_types = "types" in sampler.supports
    covariates = tables(rng)
    test = SwapTest(is_linear=has_discrete(covariates) and not keeps_types)
    rows = ROWS
    if slack is None:
        n, p = covariates.values.shape
        slack, rows = (0.0, _EXACT_ROWS) if is_exact else (min(p / n, _MOST_SLACK), _ESTIMATED_ROWS)
    closeness = []
    while test.patients < rows:
        X = covariates.values
        drawn = _drawn(sampler, covariates, copies, rng)
        for j in np.flatnonzero(discrete(X.T)) if keeps_types and not test.patients else ():
            lesson = "claims to support 'types', but copies of a discrete column are not discrete."
            require(discrete(drawn[0, None, :, j])[0], sampler, lesson)
        test.add(covariates, drawn)
        closeness.append(copy_correlation(X, drawn[0], covariates.groups).mean())
        covariates, last = tables(rng), X
        if np.array_equal(covariates.values, last):  # a real table, whose patients must not count twice
            break
    breach = test.plainest(_FALSE_ALARM, slack)
    require(
        breach.excess < 0,
        sampler,
        f"is not swap exchangeable on {data}: feature {breach.feature} can be told from its copy, by {breach.z:.0f} "
        "standard errors, given its neighbours and their copies. A null feature can then beat its copy, and the FDR is "
        f"not bounded. {_OTHER_DATA}",
    )
    require_apart(sampler, float(np.mean(closeness)))


def _in_pairs(tables: Tables, rng: np.random.Generator) -> Covariates:
    covariates = tables(rng)
    return replace(covariates, groups=covariates.groups // 2)


def check_sampler_on(sampler: Sampler, rng: np.random.Generator, design: Design) -> Iterator[str]:
    """Check a sampler on the covariates of one design, and on no others."""
    tables = partial(covariates_of, design)
    data = f"the {label_of(design)}"
    covariates = tables(rng)
    yield from repeatable(sampler, lambda source: _drawn(sampler, covariates, 1, source), covariates.values)
    yield from _check_fresh(sampler, covariates)
    _check_swaps(sampler, tables, 1, rng, data)
    if has_discrete(covariates) and "types" not in sampler.supports:
        yield f"matches the second moments of {data}, which suits only a statistic that cannot see types"
    else:
        yield f"is swap exchangeable on {data}"
    yield "makes copies that are not merely X again"
    for claim, own, copies in (("copies", tables, 3), ("groups", partial(_in_pairs, tables), 1)):
        if claim in sampler.supports:
            _check_swaps(sampler, own, copies, rng, f"{data}, with several {claim}")
            yield f"supports '{claim}'"


def check_sampler(sampler: Sampler, rng: np.random.Generator) -> Iterator[str]:
    """Check a sampler that names no design, and so is taken to serve any table that it accepts."""
    genotypes = partial(covariates_of, Discrete(n=ROWS, p=COLUMNS, rho=_LINKAGE, signals=0))
    continuous = Covariates.plain(gaussian_rows(np.random.default_rng(0), CORRELATION)[:_FEW_ROWS])
    covariates = genotypes(np.random.default_rng(0))
    if "types" not in sampler.supports or _accepts(sampler, continuous) or not _accepts(sampler, covariates):
        try:
            yield from _check_on_usual_tables(sampler, rng)
        except ContractError:
            raise
        except KoxkitError as error:
            raise ContractError(f"{str(error).rstrip('.')}. {_OTHER_DATA}") from error
    else:
        yield "refuses continuous columns, and so was tried only on genotypes"
        yield from repeatable(sampler, lambda source: _drawn(sampler, covariates, 1, source), covariates.values)
        yield from _check_fresh(sampler, covariates)
    if "types" in sampler.supports:
        _check_swaps(sampler, genotypes, 1, rng, "linked genotypes, which it accepts", _FOR_OTHER_LAW)
        yield "is roughly swap exchangeable on linked genotypes. Name a design, for a stricter test"


def _accepts(sampler: Sampler, covariates: Covariates) -> bool:
    try:
        fit_sampler(sampler, covariates, 1)
    except KoxkitError:
        return False
    return True


def _check_on_usual_tables(sampler: Sampler, rng: np.random.Generator) -> Iterator[str]:
    data = gaussian_rows(rng, CORRELATION)
    scale = np.linspace(0.5, 4, COLUMNS)
    covariance = CORRELATION[1:, 1:] * np.outer(scale, scale)
    plain = replace(Covariates.plain(data[:, 1:] * scale + np.arange(COLUMNS)), law=Law(lambda: covariance))
    yield from repeatable(sampler, lambda source: _drawn(sampler, plain, 1, source), plain.values)
    _exchangeable(sampler, plain, 1, rng)
    yield "is swap exchangeable, in marginal distributions and second moments"
    yield "makes copies that are not merely X again"
    yield from _check_fresh(sampler, plain)

    given = data[:, :1] + data[:, 1:2]
    shared = (CORRELATION[0] + CORRELATION[1])[1:] * scale / np.sqrt(2 + 2 * CORRELATION[0, 1])
    cases = {
        "groups": (replace(plain, groups=np.array([0, 0, 1, 2, 2, 3, 2, 4])), 1),
        "copies": (plain, 3),
        "adjust": (replace(plain, given=given, law=Law(lambda: covariance - np.outer(shared, shared))), 1),
    }
    for claim, (covariates, copies) in cases.items():
        if claim in sampler.supports:
            _exchangeable(sampler, covariates, copies, rng)
            yield f"supports '{claim}'"

    if "strips" in sampler.supports:
        order = rng.permutation(len(plain.values))
        fitted = sampler.fit_in_strips(plain, 1, order)
        require_exchangeable(sampler, plain, _drawn_in_strips(sampler, fitted, plain, order, rng))
        if fitted.for_imputation is not None:
            other = replace(plain, values=np.roll(plain.values, 1, axis=0))
            require_exchangeable(
                sampler, other, _drawn_in_strips(sampler, fitted.for_imputation(other), other, order, rng)
            )
        yield "supports 'strips'"

    mixed = _discrete(data[:, 1:])
    mixed = replace(mixed, law=Law(partial(np.cov, mixed.values.T), gaussian=False))
    keeps_types = "types" in sampler.supports
    _exchangeable(sampler, mixed, 1, rng, marginals=keeps_types)
    if keeps_types and "groups" in sampler.supports:
        _check_categorical(sampler, data[:, 1:], rng)
    yield "supports 'types', rare levels included" if keeps_types else "matches the second moments of discrete columns"
