"""Checks of filters, on simulated contrasts whose null signs are exactly as the theory has them."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from koxkit.core import Filter
from koxkit.core.interfaces import checked_select
from koxkit.data.arrays import Floats
from koxkit.testing.common import repeatable, require

_FEATURES, _TRIALS = 80, 1000
_STANDARD_ERRORS = 3.8  # by which a valid filter is over its level about once in 14,000 tests


def _contrasts(signals: int, copies: int, draws: int, rng: np.random.Generator) -> Floats:
    """Every draw shares the originals' scores, as on real data."""
    own = np.abs(rng.standard_normal(_FEATURES)) + 4.0 * (np.arange(_FEATURES) < signals)
    rivals = np.abs(rng.standard_normal((copies, draws, _FEATURES))).max(axis=0)
    return np.where(own > rivals, own, -rivals)


def _error(rule: Filter, false: int, selected: int, copies: int) -> float:
    return {
        "fdr": false / max(selected, 1),
        "modified-fdr": false / (selected + 1 / (rule.level * copies)),
        "pfer": false,
        "k-fwer": false >= getattr(rule, "k", 1),
    }[rule.error_rate]


def check_filter(rule: Filter, rng: np.random.Generator) -> Iterator[str]:
    contrasts = _contrasts(30, 1, 1, rng)
    yield from repeatable(rule, lambda _: checked_select(rule, contrasts, 1).selected, contrasts)
    require(
        not checked_select(rule, np.zeros((1, _FEATURES)), 1).selected.any(),
        rule,
        "selects features whose contrast is zero. A tie is no evidence, so zero is never a threshold.",
    )
    yield "selects nothing from ties"

    ever = False
    copy_counts = (1, 4) if "copies" in rule.supports else (1,)
    draw_counts = (1, 5) if "draws" in rule.supports else (1,)
    for copies, draws in product(copy_counts, draw_counts):
        case = f"(copies = {copies}, draws = {draws})"
        for signals in (0, 3, 25):
            trials = (_contrasts(signals, copies, draws, rng) for _ in range(_TRIALS))
            chosen = [checked_select(rule, contrasts, copies).selected for contrasts in trials]
            errors = np.array([_error(rule, each[signals:].sum(), each.sum(), copies) for each in chosen], dtype=float)
            ever = ever or bool(np.any(chosen))
            require(
                errors.mean() <= rule.level + _STANDARD_ERRORS * errors.std() / np.sqrt(_TRIALS),
                rule,
                f"claims that the {rule.error_rate.upper()} is at most {rule.level:g}, but it is {errors.mean():.2f} "
                f"with {signals} signals {case}. To bound the FDR, estimate the false discoveries as "
                "(1 + the copies' wins) / copies: without the +1 only the modified FDR is bounded. "
                "Across draws, average e-values rather than vote.",
            )
        yield f"holds its {rule.error_rate} at {rule.level:g} {case}"
    require(ever, rule, "never selects anything, even from 25 strong signals.")
