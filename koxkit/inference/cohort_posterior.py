"""The posterior of a cohort, with its adjusted covariates and its missing values."""

from collections.abc import Callable
from functools import partial

import numpy as np

from koxkit.core.posterior_sample import CHAINS, PosteriorSample
from koxkit.covariates.completion import TO_AVERAGE, completed_tables
from koxkit.covariates.splines import terms_beside_features
from koxkit.data.arrays import Ints
from koxkit.data.cohort import Cohort
from koxkit.errors import listing
from koxkit.inference.bayes.convergence import sample
from koxkit.inference.bayes.posterior_model import (
    PosteriorModel,
    pilot_fit,
    posterior_model,
    problem_of,
    weight_of_evidence,
)
from koxkit.notes import Note, remark, warning
from koxkit.survival.design_effects import entry_follows_outcome
from koxkit.survival.fitting.problem import Problem

_TOLERABLE_ERROR = 0.05  # the Monte Carlo standard error of an inclusion probability, beyond which the user is warned


def _problem(cohort: Cohort) -> Problem:
    columns = np.vstack([cohort.covariates.values.T, terms_beside_features(cohort).T])
    return problem_of(columns.T, cohort.outcome, len(cohort.columns))


def posterior_over(
    problem_on: Callable[[int], Problem], tables: int, groups: Ints, rng: np.random.Generator, kept: Ints | None = None
) -> PosteriorSample:
    """Sample the spike-and-slab posterior, averaged over the regressions on some completed tables.

    Their loss must be a partial likelihood. The columns `kept` all have effects.
    """
    problem = problem_on(0)
    pilot = pilot_fit(problem)
    power = weight_of_evidence(problem, pilot)

    def model_on(number: int) -> PosteriorModel:
        return posterior_model(problem_on(number), groups, power)

    others = [partial(model_on, number) for number in range(1, tables)]
    return sample(posterior_model(problem, groups, power), pilot, rng, others, kept)


def posterior_draws(cohort: Cohort, rng: np.random.Generator) -> PosteriorSample:
    """Sample the posterior of the Cox model, averaged over several imputations if there are missing values."""
    imputing, sampling = rng.spawn(2)
    tables = completed_tables(cohort, TO_AVERAGE, imputing)
    return posterior_over(lambda number: _problem(tables[number]), len(tables), cohort.covariates.groups, sampling)


def tempering(cohort: Cohort) -> list[Note]:
    """Give a note if the likelihood is raised to a power, as it is for a sampled cohort."""
    if entry_follows_outcome(cohort.outcome):
        statement = (
            "many cases enter just before their event, as in Prentice's case-cohort design. The likelihood "
            "was tempered by that design's effect, which is an approximation. In any other study, check the "
            "entries."
        )
        return [warning("design", statement)]
    if cohort.outcome.weights is not None:
        statement = "The weighted likelihood was tempered by the weights' design effect, which is an approximation."
        return [remark("design", statement)]
    return []


def disagreement(draws: PosteriorSample, cohort: Cohort) -> list[Note]:
    """Give a warning if the chains disagree on some inclusion probability."""
    unsettled = np.flatnonzero(draws.errors > _TOLERABLE_ERROR)
    if not len(unsettled):
        return []
    names = [cohort.features[k] for k in unsettled]
    statement = (
        f"after {draws.sweeps:,} sweeps, the {CHAINS} chains still disagree on "
        f"{listing(names)}, by standard errors of up to {draws.errors.max():.2f} in "
        "the inclusion probability. Another seed may give another answer. Fewer features, or groups of the most "
        "alike, make the posterior easier to explore."
    )
    return [warning("convergence", statement, names)]
