"""Tests that a feature matters in at least so many cohorts. Arrays are (features, cohorts), with NaN for absence.

A sign only ever sets a cohort's evidence aside: no p-value is halved for it. So the tests hold however the sign or the
shape was chosen, and evidence with the sign 0, such as a curve's, can back either direction.
"""

import numpy as np

from koxkit.data.arrays import Bools, Floats, Ints

NEVER = 1.0  # the least level of a feature that none selects


def _one_way(evidence: Floats, signs: Ints, way: int, none: float) -> Floats:
    """Replace by `none` the evidence of each cohort whose effect goes against `way`."""
    return np.where((signs == -way) & ~np.isnan(evidence), none, evidence)


def _step_up(statistics: Floats, false: Floats) -> Floats:
    """Give each feature's least level in a step-up rule. `false` estimates the false discoveries at its threshold."""
    order = np.argsort(statistics, kind="stable")
    passing = np.searchsorted(statistics[order], statistics[order], side="right")
    least = np.empty(len(order))
    least[order] = np.minimum.accumulate((false[order] / passing)[::-1])[::-1]
    return least.clip(max=NEVER)


def by_adafilter(p_values: Floats, signs: Ints, at_least: int, counted: Bools | bool = True) -> tuple[Floats, Floats]:
    """Give each feature's partial conjunction p-value and least level, by AdaFilter.

    For r of n cohorts, the p-value is (n - r + 1) times the r-th smallest. Only the features that all but pass, with
    one cohort fewer, count towards the correction (Wang, Gui, Su, Sabatti and Owen, 2022). A p-value that is not
    `counted` backs no feature.
    """
    others = np.sum(~np.isnan(p_values), axis=1) - at_least + 1
    backing = np.where(counted | np.isnan(p_values), p_values, 1.0)
    ways = [np.sort(_one_way(backing, signs, way, 1.0), axis=1)[:, at_least - 1] for way in (1, -1)]
    selecting = (others * np.minimum(*ways)).clip(max=1.0)
    filtering = np.zeros(len(others))
    if at_least > 1:
        filtering = (others * np.sort(p_values, axis=1)[:, at_least - 2]).clip(max=1.0)
    competing = np.searchsorted(np.sort(filtering), selecting, side="right")
    return selecting, _step_up(selecting, selecting * competing)


def by_e_values(e_values: Floats, signs: Ints, at_least: int, tested: int) -> tuple[Floats, Floats]:
    """Give each feature's e-value and least level, by e-BH (Wang and Ramdas, 2022).

    `tested` sums the cohorts' features.

    Knockoffs bound only the sum of a cohort's null e-values. So a feature keeps all but its largest few, which leaves
    no more than those of its null cohorts, and their total is divided by all that were tested.
    """
    totals = []
    for way in (1, -1):
        falling = -np.sort(-np.nan_to_num(_one_way(e_values, signs, way, 0.0)), axis=1)
        totals.append(falling[:, at_least - 1 :].sum(axis=1))
    combined = np.maximum(*totals) * len(e_values) / tested
    false = np.divide(len(combined), combined, out=np.full(len(combined), np.inf), where=combined > 0)
    return combined, _step_up(-combined, false)
