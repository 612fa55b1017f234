"""A trial as a regression: each patient's own treatment effect, on their features."""

from dataclasses import replace

from koxkit.core import Cohort, Loss, Model, Outcome
from koxkit.cox.arm_scores import arm_scores
from koxkit.cox.working_response import WorkingSquares, working_outcome
from koxkit.data.arrays import Floats
from koxkit.data.outcome import units_of
from koxkit.fitting.tape import Ties
from koxkit.methods.modifiers.trial_fit import trial_fit


class WorkingModel(Model):
    """The model of a `working_cohort`."""

    risk = "hazard ratio"
    effect = "interaction hazard ratio"

    def loss(self, outcome: Outcome, ties: Ties) -> Loss:
        return WorkingSquares(outcome)


def working_cohort(cohort: Cohort, chances: Floats) -> Cohort:
    """Of a trial whose missing values are filled. `chances` are those of allocation to the treatment."""
    assert cohort.treatment is not None
    treated = cohort.treatment.treated
    fit = trial_fit(cohort, treated)
    scores, information = arm_scores(cohort.outcome, treated, chances, fit.effect, fit.exposure)
    return replace(cohort, outcome=working_outcome(cohort.outcome, fit.effect, scores, information), treatment=None)


def by_unit(cohort: Cohort) -> Cohort:
    """With each patient as a cluster, if there are no others, since the scores' variances differ with the features."""
    return replace(cohort, outcome=replace(cohort.outcome, clusters=units_of(cohort.outcome)))
