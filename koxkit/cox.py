"""The lasso and the elastic net, under Cox's model and its kin. Nothing here knows of knockoffs."""

from typing import TYPE_CHECKING

from koxkit.lazy import on_first_use
from koxkit.survival.fitting.problem import Problem
from koxkit.survival.fitting.tuning import Tuning
from koxkit.survival.saddlepoint import saddlepoint_score

if TYPE_CHECKING:
    from koxkit.survival.estimators import (
        AdditiveLasso,
        AdditiveLassoCV,
        CoxLasso,
        CoxLassoCV,
        FineGrayLasso,
        FineGrayLassoCV,
    )

__all__ = [
    "AdditiveLasso",
    "AdditiveLassoCV",
    "CoxLasso",
    "CoxLassoCV",
    "FineGrayLasso",
    "FineGrayLassoCV",
    "Problem",
    "Tuning",
    "saddlepoint_score",
]
__getattr__ = on_first_use(__name__, dict.fromkeys(__all__, "koxkit.survival.estimators"))
