"""What is said of missing values, whichever method met them."""

from koxkit.core import Cohort

_MEDIANS_ASSUMED = "medians can stand in for the missing values (a poor approximation: the bound may well fail)"
_IMPUTATION_ASSUMED = (
    "values are missing at random, given the outcome and the observed values, and follow the imputation "
    "model (an approximation)"
)
MEDIANS_USED = "Missing values were replaced by their column's median or commonest level."


def _how_often(times: int) -> str:
    return "once" if times == 1 else f"{times} times"


def imputed(times: int) -> str:
    """Say how missing values were imputed, in a sentence for the methods paragraph without its full stop."""
    return (
        f"Missing values were imputed {_how_often(times)}, from a model of the covariates and a sparse "
        "Cox model, each with any plain curves and products (after Bartlett et al., 2015)"
    )


def imputed_for_all(times: int) -> str:
    """Say the same of imputations that many outcomes share."""
    return (
        f"Missing values were imputed {_how_often(times)} for all the outcomes together, from a model of the "
        "covariates given each outcome's martingale residuals (after White and Royston, 2009)"
    )


def assumed_of_missing_values(cohort: Cohort) -> list[str]:
    """Give the clause that any missing values add to the guarantee. A specialist words its own."""
    if cohort.gaps is None or (cohort.streams and not cohort.gaps[:, len(cohort.columns) :].any()):
        return []
    return [_MEDIANS_ASSUMED if cohort.medians else _IMPUTATION_ASSUMED]
