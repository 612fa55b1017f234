"""The two ends of a draw: a sampler held to its contract, and the scores that say who won."""

from dataclasses import dataclass

import numpy as np

from koxkit.core.component import label_of
from koxkit.core.guards import blamed, verified
from koxkit.core.interfaces import Sampler, Statistic
from koxkit.core.records import Augmented, Draw, Fitted, Scores
from koxkit.core.results.shapes import SHAPES
from koxkit.data.arrays import Floats, Ints
from koxkit.data.cohort import Covariates
from koxkit.data.outcome import Outcome
from koxkit.errors import ComponentError, listing
from koxkit.methods.knockoffs.facts import Facts
from koxkit.survival.fitting.tuning import Tuning


@dataclass(frozen=True, eq=False)
class Comparison:
    """The outcome of one draw: each feature's signed margin over its copies."""

    contrasts: Floats  # one a feature
    effects: Floats  # one for each original column; zero where the statistic gives none
    tuning: Tuning | None
    slots: Ints  # (versions, columns): where each version stood in the design
    shapes: Ints | None = None  # one a feature, as a place in `SHAPES`, if the statistic names them


def fit_sampler(sampler: Sampler, covariates: Covariates, copies: int) -> tuple[Draw, Facts]:
    """Fit a sampler, and return its facts and a draw that is checked and always (copies, patients, columns)."""
    with blamed(sampler):
        draw = sampler.fit(covariates, copies)
    if not callable(draw):
        raise ComponentError(f"The fit() of the {label_of(sampler)} must return a function of a random generator.")

    def checked(rng: np.random.Generator) -> Floats:
        with blamed(sampler):
            drawn = draw(rng)
        if copies == 1 and np.ndim(drawn) != 3:
            return verified(sampler, drawn, covariates.values.shape, "patients by columns")[None]
        return verified(sampler, drawn, (copies, *covariates.values.shape), "copies by patients by columns")

    return checked, Facts(sampler, draw.facts if isinstance(draw, Fitted) else {}, len(covariates.groups))


def _places_of_originals(scores: Floats, slots: Ints, groups: Ints) -> Ints:
    """Rank each original among its copies, from 0 for a winner.

    `scores` are (versions, features), and ties go by the shuffled order of the design.
    """
    positions = slots[:, np.unique(groups, return_index=True)[1]]
    ahead = (scores > scores[0]) | ((scores == scores[0]) & (positions < positions[0]))
    return ahead.sum(axis=0)


def _shapes_of_originals(statistic: Statistic, scores: Scores, slots: Ints, groups: Ints) -> Ints | None:
    """Give the place in `SHAPES` of each feature's shape, which is that of its column with the highest score."""
    if scores.shapes is None:
        return None
    shapes = np.asarray(scores.shapes)
    if shapes.shape != np.shape(scores.values) or not np.isin(shapes, statistic.sought).all():
        raise ComponentError(
            f"The {label_of(statistic)} must give one shape for each column of design.X, from among those in its "
            f"`sought`: {listing(statistic.sought) or 'there are none'}."
        )
    originals = slots[0]
    by_score = np.lexsort((-np.asarray(scores.values)[originals], groups))
    highest = originals[by_score[np.unique(groups[by_score], return_index=True)[1]]]
    return (shapes[highest, None] == np.array(SHAPES)).argmax(axis=1)


def compare(
    statistic: Statistic,
    design: Augmented,
    slots: Ints,
    outcome: Outcome,
    rng: np.random.Generator,
    runners_up: int = 0,
) -> Comparison:
    """Compute the knockoff statistic W of each feature: its margin, positive if the original scored highest.

    It is negative if a copy did, and zero for a tie or a runner-up. With one copy this is the W of Barber and Candès
    (2015), and with several it joins the winner and the margin of Gimenez and Zou (2019).

    A null feature is equally likely in every place. So if it is no runner-up, it wins once in every
    ``versions - runners_up`` times, and the filter counts that many versions.
    """
    width = design.X.shape[1:]
    count = int(design.groups.max()) + 1
    with blamed(statistic):
        answer = statistic.score(design, outcome, rng)
        scores = answer if isinstance(answer, Scores) else Scores(answer)
        values = verified(statistic, scores.values, width, "one score for each column of design.X")
        pooled = [statistic.pool(version, design.groups) for version in values[slots]]
        pooled_scores = verified(statistic, pooled, (design.versions, count), "one pooled score a feature")
        ranked = np.sort(pooled_scores, axis=0)[::-1]
        margin = verified(statistic, statistic.margin(ranked), (count,), "one margin a feature")
    if (margin < -1e-9).any():
        raise ComponentError(f"The {label_of(statistic)} returned a negative margin.")
    places = _places_of_originals(pooled_scores, slots, design.groups)
    original_won = places == 0
    decided = (ranked[0] > ranked[1]) & (margin > 0) & (original_won | (places > runners_up))
    contrasts = np.where(decided, np.where(original_won, margin, -margin), 0.0)
    if scores.effects is None:
        effects = np.zeros(width)
    else:
        effects = verified(statistic, scores.effects, width, "effects")
    shapes = _shapes_of_originals(statistic, scores, slots, design.groups)
    return Comparison(contrasts, effects[slots[0]], scores.tuning, slots, shapes)
