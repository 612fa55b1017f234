"""Checks of guides, above all that the advice on a feature does not change with that feature."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from koxkit.core import Advice, Cohort, Covariates, Design, Guide
from koxkit.core.component import label_of
from koxkit.core.interfaces import EVERY_DESIGN
from koxkit.core.model_kind import Cox
from koxkit.data.arrays import Floats, Ints, members
from koxkit.methods.conditional.adapters import checked_advice
from koxkit.testing.common import cohort_of, repeatable, require
from koxkit.testing.method_checks import needing, paired_cohort

_TOLERANCE = 0.005  # as a share of the advice, for a fit that starts from one which saw the feature
_WIDE = 300  # columns, so that a screen which keeps the best few must choose
_NEIGHBOURS = 5  # on each side, from which a feature's fitted values come
_DRAWS = 99
_PROBES = 8
_ROUNDING = 1e-9
_TRIED = (0, 4, 5, 9)  # features: a signal, a lone null, a signal's null neighbour, and the last


def _fitted(cohort: Cohort, own: Ints) -> Floats:
    values = cohort.covariates.values
    is_near = np.abs(np.arange(values.shape[1]) - own[0]) <= _NEIGHBOURS
    is_near[own] = False
    others = np.column_stack([np.ones(len(values)), values[:, is_near]])
    return others @ np.linalg.lstsq(others, values[:, own], rcond=None)[0]


def _advice(guide: Guide, cohort: Cohort, own: Ints, fitted: Floats, rng: np.random.Generator) -> Advice:
    return checked_advice(guide, guide.fit(cohort, Cox())(own, fitted.copy(), rng), len(fitted))


def _numbers(advice: Advice, probes: Floats) -> dict[str, Floats]:
    """Give each part of the advice as numbers. A statistic is tried on some shuffled values of the feature."""
    parts = {name: getattr(advice, name) for name in ("residuals", "risk", "weight", "rising", "others")}
    if advice.statistic is not None:
        parts["statistic"] = list(map(advice.statistic, probes.copy()))
    return {name: np.ravel(value).astype(float) for name, value in parts.items() if value is not None}


def _with_values(cohort: Cohort, own: Ints, values: Floats) -> Cohort:
    table = cohort.covariates.values.copy()
    table[:, own] = values
    return replace(cohort, covariates=replace(cohort.covariates, values=table))


def _check_blind(guide: Guide, cohort: Cohort, own: Ints, rng: np.random.Generator) -> None:
    """Deal the feature's values out anew, at random and then in the order of the times, and ask for advice again."""
    real = cohort.covariates.values[:, own]
    fitted = _fitted(cohort, own)
    probes = np.array([rng.permutation(real) for _ in range(_PROBES)])
    telling = real[np.argsort(real[:, 0])][np.argsort(np.argsort(cohort.outcome.time))]
    usual, *others = (
        _numbers(_advice(guide, _with_values(cohort, own, values), own, fitted, np.random.default_rng(1)), probes)
        for values in (real, rng.permutation(real), telling)
    )
    for other in others:
        changed = usual.keys() ^ other.keys() or {
            name
            for name in usual
            if np.linalg.norm(other[name] - usual[name]) > _ROUNDING + _TOLERANCE * np.linalg.norm(usual[name])
        }
        require(
            not changed,
            guide,
            f"peeks at the feature under test: its {' and '.join(sorted(changed))} changed with that feature's values, "
            "so the p-values would be wrong. Leave out the feature's columns, or put its fitted values in their place.",
        )


def _sees_a_signal(guide: Guide, cohort: Cohort, rng: np.random.Generator) -> bool:
    """Tell whether the statistic ranks a feature above its draws, if the times all but follow its value or its size."""
    own = np.array([0])
    fitted = np.zeros((len(cohort.outcome), 1))
    statistic = _advice(guide, cohort, own, fitted, rng).statistic
    assert statistic is not None
    draws = rng.standard_normal((_DRAWS, *fitted.shape))
    by_time = np.argsort(np.argsort(cohort.outcome.time))
    orders = (np.argsort(key[:, 0]) for key in (draws[0], -draws[0], draws[0] ** 2, -(draws[0] ** 2)))
    return max(statistic(draws[0][order][by_time]) for order in orders) > _ROUNDING + max(map(statistic, draws))


def _check_repeatable(guide: Guide, cohort: Cohort, own: Ints) -> Iterator[str]:
    fitted = _fitted(cohort, own)
    probes = cohort.covariates.values[None, ::-1][..., own]

    def numbers(source: np.random.Generator) -> Floats:
        return np.concatenate(list(_numbers(_advice(guide, cohort, own, fitted, source), probes).values()))

    yield from repeatable(guide, numbers, cohort.covariates.values, cohort.outcome.time, cohort.outcome.event)


def check_guide_on(guide: Guide, rng: np.random.Generator, design: Design) -> Iterator[str]:
    """Check a guide on a cohort of one design, and on no others."""
    cohort, truth = cohort_of(design, rng)
    features = list(members(cohort.covariates.groups))
    yield from _check_repeatable(guide, cohort, features[0])
    for feature in {0, int(truth.argmax()), int(truth.argmin()), len(features) - 1}:
        _check_blind(guide, cohort, features[feature], rng)
    yield f"gives the same advice whatever the values of the feature under test, on the {label_of(design)}"


def check_guide(guide: Guide, rng: np.random.Generator) -> Iterator[str]:
    cohort = paired_cohort(rng)
    own = np.array([0])
    fitted = _fitted(cohort, own)
    yield from _check_repeatable(guide, cohort, own)
    for feature in _TRIED:
        _check_blind(guide, cohort, np.array([feature]), rng)
    noise = Covariates.plain(rng.standard_normal((len(fitted), _WIDE)))
    _check_blind(guide, Cohort.of(noise, cohort.outcome), np.array([_WIDE // 2]), rng)
    yield "gives the same advice whatever the values of the feature under test"

    advice = _advice(guide, cohort, own, fitted, rng)
    real = cohort.covariates.values[:, own]
    require(
        advice.residuals @ (real - fitted)[:, 0] > 0,
        guide,
        "gives residuals that do not rise with a feature that raises the hazard. They must be positive where the event "
        "came sooner than expected, or every direction would be reported wrongly.",
    )
    yield "gives residuals that are positive where the event came early"
    if advice.statistic is not None:
        lesson = "has a statistic that does not rise with the strongest of effects. Larger must mean more evidence."
        require(_sees_a_signal(guide, cohort, rng), guide, lesson)
        yield "has a statistic that is larger for a strong signal than for its draws"

    for need in sorted(guide.supports & EVERY_DESIGN):
        needy = needing(need, cohort, rng)
        groups = needy.covariates.groups
        _check_blind(guide, needy, np.flatnonzero(groups == groups[-1]), rng)
        yield f"supports '{need}'"
