"""Checks of samplers, covariances and constructions."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy import sparse, stats

from koxkit.core import Construction, Covariance, Covariates, Design, FittedInStrips, Law, LowRank, Sampler
from koxkit.core.component import label_of
from koxkit.core.conditions import Exact, as_assumption
from koxkit.core.guards import verified
from koxkit.covariates.scales import discrete
from koxkit.data.arrays import Floats, Ints, members, unit_columns
from koxkit.errors import KoxkitError
from koxkit.methods.knockoffs.contrasts import fit_sampler
from koxkit.methods.knockoffs.diagnostics import TOO_CLOSE, copy_correlation
from koxkit.methods.knockoffs.samplers.covariances import Known
from koxkit.studies.designs import Discrete
from koxkit.testing.common import ContractError, Tables, covariates_of, repeatable, require
from koxkit.testing.swap_test import SwapTest, has_discrete

_ROWS = 20_000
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
_COLUMNS = 8
_LARGEST_KS = 0.04  # between a column and its copy
_LEEWAY = 0.04  # between two covariances, for an estimate's shrinkage
_STANDARD_ERRORS = 4.5  # allowed beyond that
# Of nine columns on two factors: uneven and of both signs, yet within reach of every kind of covariance model.
_LOADINGS = np.array(
    [
        [0.6, 0.8, -0.7, 0.1, 0.7, -0.2, -0.6, 0.3, 0.0],
        [0.3, 0.0, -0.3, 0.8, -0.4, -0.7, 0.5, 0.6, 0.2],
    ]
)
_CORRELATION = np.where(np.eye(_COLUMNS + 1), 1.0, _LOADINGS.T @ _LOADINGS)
_COMMON, _RARE = stats.norm.isf([0.5, 0.1])


def _gaussian(rng: np.random.Generator, covariance: Floats) -> Floats:
    return rng.multivariate_normal(np.zeros(len(covariance)), covariance, _ROWS, method="cholesky")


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
    groups = np.r_[0, np.arange(_COLUMNS - 1)]
    drawn = _drawn(sampler, Covariates(values, groups, groups, values[:, :0]), 1, rng)
    _same_levels(sampler, values, drawn)
    lesson = "claims to support 'types' and 'groups', but gives a patient's copy two levels of one categorical."
    require(drawn[:, :, :2].sum(axis=2).max() <= 1, sampler, lesson)


def _same_levels(sampler: Sampler, X: Floats, drawn: Floats) -> None:
    for j in np.flatnonzero(discrete(X.T)):
        levels = np.unique(X[:, j])
        kept = np.isin(drawn[:, :, j], levels).all()
        require(kept, sampler, "claims to support 'types', but copies of a discrete column take other values.")
        for level in levels:
            share = np.mean(X[:, j] == level)
            copied = np.mean(drawn[:, :, j] == level)
            require(
                abs(share - copied) < _STANDARD_ERRORS * np.sqrt(2 * share * (1 - share) / _ROWS),
                sampler,
                f"claims to support 'types', but a level held by {share:.1%} of patients is held by {copied:.1%} of "
                "their copies. Rounding a continuous copy does this. A statistic that sees types then favours one of "
                "them, whatever the outcome.",
            )


def _same_marginals(sampler: Sampler, X: Floats, drawn: Floats) -> None:
    for copy in drawn:
        for j, (original, twin) in enumerate(zip(X.T, copy.T, strict=True)):
            require(
                stats.ks_2samp(original, twin, method="asymp").statistic < _LARGEST_KS,
                sampler,
                f"gives column {j} a copy with another distribution (mean {twin.mean():.2f} and standard "
                f"deviation {twin.std():.2f}, against {original.mean():.2f} and {original.std():.2f}). "
                "Columns arrive in the user's units, and copies must be returned in them. If they are, the sampler's "
                "model of the covariance is wrong.",
            )


def _names(columns: int, copies: int, given: int) -> list[str]:
    names = [f"column {j}" for j in range(columns)]
    names += [f"column {j}'s copy {copy}" for copy in range(1, copies + 1) for j in range(columns)]
    return names + ["the given covariate" for _ in range(given)]


def _same_moments(sampler: Sampler, covariates: Covariates, versions: Floats) -> None:
    """Swapping any feature with any of its copies must leave the joint covariance as it was."""
    _, n, p = versions.shape
    copies = len(versions) - 1
    given = unit_columns(covariates.given) * np.sqrt(n)
    joint = np.hstack([*versions, given])
    moments = joint.T @ joint / n
    variances = ((joint**2).T @ joint**2 / n - moments**2) / n  # of each of those
    names = _names(p, copies, given.shape[1])
    for copy, own in product(range(1, copies + 1), members(covariates.groups)):
        order = np.arange(len(moments))
        order[own] = own + copy * p
        order[own + copy * p] = own
        swapped = moments[np.ix_(order, order)]
        chance = _STANDARD_ERRORS * np.sqrt((variances + variances[np.ix_(order, order)]).clip(0))
        excess = np.abs(moments - swapped) - chance
        a, b = np.unravel_index(excess.argmax(), moments.shape)
        require(
            excess[a, b] < _LEEWAY,
            sampler,
            f"is not swap exchangeable: {names[a]} and {names[b]} have covariance {moments[a, b]:.2f}, but "
            f"{names[order[a]]} and {names[order[b]]} have {swapped[a, b]:.2f}. A copy must relate to the other "
            "columns, and to anything given, just as its original does. Permuted rows and columns drawn "
            "independently lose that, so a null feature that is correlated with a signal beats its copy, and the "
            "FDR is not bounded. Draw the copies conditionally on X.",
        )


def _drawn(sampler: Sampler, covariates: Covariates, copies: int, rng: np.random.Generator) -> Floats:
    draw, facts = fit_sampler(sampler, covariates, copies)
    dict(facts)  # which checks them
    return draw(rng)


def _exchangeable(
    sampler: Sampler, covariates: Covariates, copies: int, rng: np.random.Generator, marginals: bool = True
) -> None:
    _check_copies(sampler, covariates, _drawn(sampler, covariates, copies, rng), marginals)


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


def _check_copies(sampler: Sampler, covariates: Covariates, drawn: Floats, marginals: bool = True) -> None:
    X = covariates.values
    versions = (np.array([X, *drawn]) - X.mean(axis=0)) / X.std(axis=0)
    if marginals:
        if "types" in sampler.supports:
            _same_levels(sampler, X, drawn)
        _same_marginals(sampler, X, drawn)
    _same_moments(sampler, covariates, versions)
    _require_apart(sampler, np.mean(versions[0] * versions[1:]))


def _require_apart(sampler: Sampler, closeness: float) -> None:
    require(
        closeness < TOO_CLOSE,
        sampler,
        f"returns copies that are merely X again (correlation {closeness:.2f}). They are valid but useless: no "
        "feature can beat such a copy, so nothing is ever found. Add as much independent noise "
        "as exchangeability allows.",
    )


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
    rows = _ROWS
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
    _require_apart(sampler, float(np.mean(closeness)))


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
    genotypes = partial(covariates_of, Discrete(n=_ROWS, p=_COLUMNS, rho=_LINKAGE, signals=0))
    continuous = Covariates.plain(_gaussian(np.random.default_rng(0), _CORRELATION)[:_FEW_ROWS])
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
    data = _gaussian(rng, _CORRELATION)
    scale = np.linspace(0.5, 4, _COLUMNS)
    covariance = _CORRELATION[1:, 1:] * np.outer(scale, scale)
    plain = replace(Covariates.plain(data[:, 1:] * scale + np.arange(_COLUMNS)), law=Law(lambda: covariance))
    yield from repeatable(sampler, lambda source: _drawn(sampler, plain, 1, source), plain.values)
    _exchangeable(sampler, plain, 1, rng)
    yield "is swap exchangeable, in marginal distributions and second moments"
    yield "makes copies that are not merely X again"
    yield from _check_fresh(sampler, plain)

    given = data[:, :1] + data[:, 1:2]
    shared = (_CORRELATION[0] + _CORRELATION[1])[1:] * scale / np.sqrt(2 + 2 * _CORRELATION[0, 1])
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
        _check_copies(sampler, plain, _drawn_in_strips(sampler, fitted, plain, order, rng))
        if fitted.for_imputation is not None:
            other = replace(plain, values=np.roll(plain.values, 1, axis=0))
            _check_copies(sampler, other, _drawn_in_strips(sampler, fitted.for_imputation(other), other, order, rng))
        yield "supports 'strips'"

    mixed = _discrete(data[:, 1:])
    mixed = replace(mixed, law=Law(partial(np.cov, mixed.values.T), gaussian=False))
    keeps_types = "types" in sampler.supports
    _exchangeable(sampler, mixed, 1, rng, marginals=keeps_types)
    if keeps_types and "groups" in sampler.supports:
        _check_categorical(sampler, data[:, 1:], rng)
    yield "supports 'types', rare levels included" if keeps_types else "matches the second moments of discrete columns"


def check_covariance(covariance: Covariance, rng: np.random.Generator) -> Iterator[str]:
    if isinstance(covariance, Known):
        truth = np.array(covariance.matrix)
    else:
        truth = _CORRELATION[1:, 1:]
    values = unit_columns(_gaussian(rng, truth)) * np.sqrt(_ROWS)
    basis = sparse.csr_array(np.diag(truth.diagonal() ** -0.5))

    def estimate(_: object = None) -> Floats:
        return verified(covariance, covariance.estimate(values, basis), truth.shape, "columns by columns")

    yield from repeatable(covariance, estimate, values)
    matrix = estimate()
    regular = np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0
    require(regular, covariance, "is not symmetric and positive definite, and knockoffs need its inverse.")
    yield "is symmetric and positive definite"
    error = np.abs(matrix - values.T @ values / _ROWS).max()
    lesson = f"is off by {error:.2f} with {_ROWS:,} rows. Correlation that it misses lets nulls beat their copies."
    require(error < 0.15, covariance, lesson)
    yield "is near the truth when rows are plentiful"


def check_construction(construction: Construction, rng: np.random.Generator) -> Iterator[str]:
    loadings = unit_columns(rng.standard_normal((3, 12))).T * rng.uniform(0.3, 0.95, (12, 1))
    factors = LowRank(1 - np.sum(loadings**2, axis=1), loadings)
    chain = 0.7 ** np.abs(np.subtract.outer(np.arange(12.0), np.arange(12.0)))

    def solve(correlation: Floats | LowRank, copies: int) -> Floats:
        return verified(construction, construction.solve(correlation, copies), (12,), "one s a column")

    yield from repeatable(construction, lambda _: solve(chain, 1), chain)
    cases: list[Floats | LowRank] = [chain, factors if "low-rank" in construction.supports else np.array(factors)]
    for correlation in cases:
        for copies in (1, 4):
            s = solve(correlation, copies)
            least = np.linalg.eigvalsh((copies + 1) / copies * np.array(correlation) - np.diag(s))[0]
            require(
                least > -1e-8 and (s >= 0).all(),
                construction,
                f"is infeasible with copies = {copies}: s must not be negative, and "
                "(copies + 1) / copies * correlation - diag(s) must have no negative eigenvalue, "
                f"but has {least:.2g}. No knockoffs have such a covariance.",
            )
            require(s.mean() > 0.01, construction, "returns s near zero, so that the copies are merely X again.")
    yield "is feasible, and not zero, for one copy and for several"
