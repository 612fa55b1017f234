"""The recipe `guided`."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from koxkit.core.interfaces import DEPENDENT_ROWS, EVERY_DESIGN
from koxkit.core.results.shapes import SHAPES, TREND
from koxkit.methods.conditional.conditionals.regression import Regression
from koxkit.methods.conditional.corrections import ReshapedBH, WeightedBH
from koxkit.methods.conditional.guides.sparse_bayes import SparseBayes
from koxkit.methods.conditional.recipe import ConditionalTest, Parts
from koxkit.methods.conditional.table import Scope


class Guided(ConditionalTest):
    """A conditional randomisation test of each feature, aimed by what the other features say. It gives p-values.

    It seeks trends, curves, effects that change with time and interactions. It is doubly robust: the level holds if
    either the features or the outcome is modelled well enough. It finds more than knockoffs, and can report a short
    list at a strict level. With intervals, clusters or a treatment, the test is a robust score test. Its parts are the
    conditional 'regression', the guide 'sparse-bayes' and the correction 'weighted-bh'.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("whas500")
    >>> result = koxkit.select(X, y, recipe=Guided(dependence="any"), fdr=0.05)
    >>> "age" in result.selected
    True
    """

    name = "guided"
    revision: ClassVar[int] = 3
    supports = EVERY_DESIGN | DEPENDENT_ROWS | {"gaps", "treatment"}
    dependence: Literal["weak", "any"] = "weak"
    """Between the features' tests. "any" chooses the correction 'reshaped-bh', whose bound is proved given the model of
    the covariates, at some cost in power."""
    shapes: Literal["all", "trend"] = "all"
    """What is sought: trends, curves, effects that change with time and interactions; or trends alone."""

    @model_validator(mode="after")
    def _has_one_correction(self) -> Self:
        if self.dependence == "any" and self.correction is not None:
            raise ValueError("dependence = 'any' chooses a correction, so give only one of the two")
        return self

    def scope(self) -> Scope:
        return Scope(SHAPES if self.shapes == "all" else (TREND,), clears=True)

    def usual_parts(self) -> Parts:
        return Parts(Regression(), SparseBayes(), ReshapedBH() if self.dependence == "any" else WeightedBH())
