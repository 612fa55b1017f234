"""Bayesian variable selection for the Cox model. docs/posterior.md has the model and its record."""

from typing import ClassVar

import numpy as np

from koxkit.core import Cohort, Findings, Method, note
from koxkit.core.interfaces import EVERY_DESIGN
from koxkit.core.posterior_sample import CHAINS
from koxkit.core.results.shapes import TREND
from koxkit.covariates.completion import TO_AVERAGE
from koxkit.covariates.leverage import flat_beyond_bulk
from koxkit.data.arrays import Bools, Floats
from koxkit.inference.bayes.credible_sets import credible_sets
from koxkit.inference.cohort_posterior import disagreement, posterior_draws, tempering
from koxkit.inference.linearity import curvature_warnings
from koxkit.methods.missing_wording import imputed

_EVEN_ODDS = 0.5
_LEAST_SHOWN = 0.1  # the inclusion probability from which an effect is given a direction


def by_bayesian_fdr(inclusion: Floats, level: float) -> Bools:
    """Select the most features whose mean chance of no effect is within the level (Newton and others, 2004).

    Each must also be more likely than not to have an effect, or certain signals would buy places for hopeless ones.
    """
    order = np.argsort(-inclusion, kind="stable")
    ranked = inclusion[order]
    false_share = np.cumsum(1 - ranked) / np.arange(1, len(ranked) + 1)
    selected = np.zeros(len(inclusion), dtype=bool)
    selected[order] = (false_share <= level) & (ranked > _EVEN_ODDS)
    return selected


class Posterior(Method):
    """Spike-and-slab Cox regression: each feature's probability of an effect, and a selection at a Bayesian FDR.

    It finds more than knockoffs and needs no model of the covariates, but relies on the Cox model and its prior.

    Examples
    --------
    >>> import koxkit
    >>> X, y = koxkit.datasets.load("veteran")
    >>> "karno" in koxkit.select(X, y, recipe=Posterior(), seed=0).selected
    True
    """

    name = "posterior"
    revision: ClassVar[int] = 3
    first_revision: ClassVar[int] = 2
    error_rate = "bayesian-fdr"
    supports = EVERY_DESIGN | {"gaps"}
    citation = "Newton, Noueiry, Sarkar and Ahlquist (2004), Biostatistics, doi:10.1093/biostatistics/5.2.155"

    def describe(self) -> str:
        return (
            "posterior inclusion probabilities in a Cox regression with a spike-and-slab prior, sampled by "
            f"{CHAINS} Markov chains"
        )

    def assumption(self) -> str:
        return (
            "the log hazard is linear in the features, with proportional hazards and effects as the prior describes "
            "them (it is no bound for one given truth, and is approximate, as it takes the partial likelihood for "
            "the likelihood)"
        )

    def select(self, cohort: Cohort, level: float, rng: np.random.Generator) -> Findings:
        cohort, remarks = flat_beyond_bulk(cohort)
        draws = posterior_draws(cohort, rng)
        inclusion = draws.inclusion
        selected = by_bayesian_fdr(inclusion, level)
        for remark in [
            *remarks,
            *disagreement(draws, cohort),
            *curvature_warnings(cohort, selected),
            *tempering(cohort),
        ]:
            note(remark)
        count = TO_AVERAGE.count(cohort)
        chains = {"count": CHAINS, "sweeps": draws.sweeps, "largest_error": float(draws.errors.max())}
        return Findings(
            selected=selected,
            evidence={"inclusion_probability": inclusion, "monte_carlo_error": draws.errors},
            effects=draws.coef.mean(axis=0) * (inclusion >= _LEAST_SHOWN)[draws.groups],
            why_empty=f"The highest inclusion probability is {inclusion.max():.2f}, "
            f"and {max(1 - level, _EVEN_ODDS):g} is needed.",
            credible_sets=[found._asdict() for found in credible_sets(draws, cohort.covariates.values)],
            diagnostics={"chains": chains},
            handling=f"{imputed(count)}, and the posterior was averaged over the imputations." if count else "",
            posterior=draws,
            sought=[TREND],
        )
