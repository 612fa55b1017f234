"""The recipe `dcrt`."""

from typing import ClassVar, Self

from pydantic import Field, PositiveFloat, model_validator

from koxkit.core import Covariance
from koxkit.core.interfaces import EVERY_DESIGN
from koxkit.methods.conditional.conditionals.gaussian import Copula
from koxkit.methods.conditional.corrections import BH
from koxkit.methods.conditional.guides.lasso import Lasso
from koxkit.methods.conditional.recipe import ConditionalTest, Parts


class DCRT(ConditionalTest):
    """The distilled conditional randomisation test of each feature, with Benjamini-Hochberg. It gives p-values.

    Like knockoffs, it relies on a model of the covariates, and on none of the outcome. Its parts are the conditional
    'copula', the guide 'lasso' and the correction 'bh'.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> "karno" in koxkit.select(X, y, recipe=DCRT(), seed=0).selected
    True
    """

    name = "dcrt"
    revision: ClassVar[int] = 5
    supports = EVERY_DESIGN
    covariance: Covariance = Field(default="adaptive")  # type: ignore[assignment]
    """The model of the covariates, in the recipe's own conditional."""
    constant: PositiveFloat = 1.0
    """The penalty of the recipe's own guide is constant * sqrt(events) / n."""

    @model_validator(mode="after")
    def _sets_only_parts_that_it_has(self) -> Self:
        if self.conditional is not None and self.covariance != Copula().covariance:
            raise ValueError("'covariance' is for the recipe's own conditional, so give it to the one that you name")
        if self.guide is not None and self.constant != Lasso().constant:
            raise ValueError("'constant' is for the recipe's own guide, so give it to the one that you name")
        return self

    def usual_parts(self) -> Parts:
        return Parts(Copula(covariance=self.covariance), Lasso(constant=self.constant), BH())
