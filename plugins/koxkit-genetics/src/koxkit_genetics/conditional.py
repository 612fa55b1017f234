"""The test of each variant and group of one block, given the rest of its window and the covariates.

This is the distilled conditional randomisation test (Liu, Katsevich, Janson and Ramdas, 2022). A member's score is the
sum of its residuals times the outcome's, under the guide. Any of the guide's variants in the group are first replaced
by their fitted values. All scores come from the window's correlations, with that replacement made to first order. Small
p-values are then worked out again from the residuals themselves, with a saddlepoint tail: what its twins leave of a
variant rests on few people, however common it is.

Each member's weight is its gain in reach, times its chance of being a cause as judged without the group's residuals.
"""

from typing import Any, NamedTuple

import numpy as np

from koxkit.cox import saddlepoint_score
from koxkit_genetics.arrays import Floats, Ints, runs
from koxkit_genetics.guide import Guide
from koxkit_genetics.scan import two_sided
from koxkit_genetics.study import Study
from koxkit_genetics.tree import Node, nodes_of
from koxkit_genetics.windows import Window, blocks_of, extent_of

# These move the level and the time.
_SMALL_P = 0.01  # of a member, which never rests on the normal law in a node with
_NOTABLE_P = 0.05  # this p-value,
_NOTABLE_IF_GUIDED = 0.3  # or this if it holds a variant of the guide
_MOST_RETESTED = 4  # members of a node

# These move only the power.
_NEARLY_ALL = 0.8  # of the variants
_PRIOR_VARIANCE = 36.0  # of a cause's z score
_LEAST_CHANCE = 0.05  # of the prior's, which a variant keeps however much likelier its neighbours are
_EVEN_SHARE = 0.1  # of a group's level, which its members share by their gains alone

_AT_ONCE = 16  # nodes that share a pass over the window. It moves only the time and the memory.
_TINY = 1e-30
NO_PARENT = -1


class _Tested(NamedTuple):
    """For each member of a node: its z score, its p-value and the log of its chance of being a cause, before that."""

    z: Floats
    p_values: Floats
    log_chances: Floats


def _log_bayes_factors(scores: Floats, information: Floats | float) -> Floats:
    """Weigh a normal effect against none, given a score and its variance."""
    spread = 1 + _PRIOR_VARIANCE * information
    return (scores**2 * _PRIOR_VARIANCE / spread - np.log(spread)) / 2


def _prior_chance(study: Study, guide: Guide) -> float:
    return min((len(guide.variants) + 1) / len(study.panel), 0.5)


def least_weight(study: Study, guide: Guide) -> float:
    """Give the weight that no variant falls below, as one signal may have several causes."""
    return _LEAST_CHANCE * _prior_chance(study, guide)


def _shares(node: Node, tested: _Tested) -> Floats:
    """Divide a node's level among its members."""
    claims = node.gains * np.exp(tested.log_chances - tested.log_chances[node.gains > 0].max()).clip(max=1.0)
    return (1 - _EVEN_SHARE) * claims / claims.sum() + _EVEN_SHARE * node.gains / node.gains.sum()


def _p_value(node: Node, tested: _Tested) -> float:
    """Combine the members' p-values by Simes's rule, with Benjamini and Hochberg's (1997) weights."""
    if not node.gains.any():
        return 1.0
    if len(node.members) == 1:
        return float(tested.p_values[0])
    rising = np.argsort(tested.p_values, kind="stable")
    return min(float(np.min(tested.p_values[rising] / np.cumsum(_shares(node, tested)[rising]).clip(_TINY))), 1.0)


class _InWindow:
    """The tests in one window, which has some variants in this order."""

    def __init__(self, study: Study, guide: Guide, variants: Ints) -> None:
        self._study = study
        self._guide = guide
        # Components made from these variants alone would determine each of them. The guide allows for those.
        is_whole = len(variants) > _NEARLY_ALL * len(study.panel)
        span = study.null.span_without(study.components) if is_whole else study.null.span
        self.window = Window(study.panel, variants, span)
        lengths = self.window.lengths
        self._guiding = np.flatnonzero(np.isin(variants, guide.variants) & np.isfinite(lengths))
        self._coef = guide.coef[np.searchsorted(guide.variants, variants[self._guiding])] * lengths[self._guiding]
        spread = np.sqrt(np.mean(guide.residuals**2) * study.inflation)
        left_over = self.window.products(guide.residuals) / spread
        of_guide = self.window.correlations[:, self._guiding] * self._coef * study.null.cox.event.mean() / spread
        # The variants' z scores for each signal: that which the guide leaves, and that of each of its variants.
        self._signals = np.column_stack([left_over, left_over[:, None] + of_guide])
        self._turned = self.window.precision @ np.column_stack([left_over + of_guide.sum(axis=1), self._signals])
        self._log_prior = np.log(_prior_chance(study, guide))
        self._log_odds = self._log_prior + _log_bayes_factors(self._signals, 1.0)

    def roughly(self, node: Node) -> _Tested:
        """Test a node's members by the normal law.

        For the weights, each signal is taken to have one cause or none, and a member's fitted values stand for it.
        """
        variances = node.left.diagonal()
        scores = node.left @ self._turned[node.members]
        of_fitted = self._signals[node.members] - scores[:, 1:]
        log_odds = self._log_odds.copy()
        own = self._log_prior + _log_bayes_factors(of_fitted, (1 - variances).clip(0)[:, None])
        log_odds[node.members] = own
        largest = log_odds.max(axis=0).clip(0)
        log_totals = largest + np.log(np.exp(-largest) + np.exp(log_odds - largest).sum(axis=0))
        z = scores[:, 0] / np.sqrt(variances)
        return _Tested(z, two_sided(z), np.max(own - log_totals, axis=1))

    def to_retest(self, node: Node, tested: _Tested) -> Ints:
        """List the places among a node's members of those that need the careful test."""
        p_value = _p_value(node, tested)
        is_guided = p_value <= _NOTABLE_IF_GUIDED and np.isin(self._guiding, node.members).any()
        if p_value > _NOTABLE_P and not is_guided:
            return np.empty(0, dtype=np.int64)
        doubted = np.flatnonzero((node.gains > 0) & (is_guided | (tested.p_values <= _SMALL_P)))
        charged = tested.p_values[doubted] / _shares(node, tested)[doubted]
        return doubted[np.argsort(charged, kind="stable")[:_MOST_RETESTED]]

    def _weights(self, node: Node, places: Ints) -> Floats:
        """Give the variants' weights in what a group's residuals add to the guide, and in some members' residuals."""
        in_guide = np.zeros(len(self._turned))
        in_guide[self._guiding] = self._coef
        return np.vstack([in_guide[node.members] @ node.left, node.left[places]]) @ self.window.precision[node.members]

    def _retested(self, tested: _Tested, places: Ints, combined: Floats) -> _Tested:
        unseen, *members = combined
        cox = self._study.null.cox
        residuals, risk_sets = self._guide.residuals, self._guide.risk_sets
        if unseen.any():
            eta = self._guide.eta - unseen
            residuals = cox.residuals(eta)
            risk_sets = cox.risk_sets(eta, residuals)
        z = tested.z.copy()
        z[places] = [saddlepoint_score(own, residuals, risk_sets) / np.sqrt(self._study.inflation) for own in members]
        p_values = tested.p_values.clip(_SMALL_P)
        p_values[places] = two_sided(z[places])
        return tested._replace(p_values=p_values)

    def carefully(self, nodes: list[Node], tested: list[_Tested], places: list[Ints]) -> list[_Tested]:
        """Test again some members of some nodes. No other member keeps a small p-value."""
        weights = list(map(self._weights, nodes, places))
        values = np.split(self.window.combined(np.vstack(weights)), np.cumsum(list(map(len, weights[:-1])), dtype=int))
        return list(map(self._retested, tested, places, values))


def p_value_given(study: Study, guide: Guide, variant: int, others: Ints) -> tuple[float, float]:
    """Test one variant with care, given some others. Give its p-value, and the share of its variance left."""
    tests = _InWindow(study, guide, np.r_[variant, others])
    (node,) = nodes_of(tests.window.correlations, tests.window.precision, 1)
    (tested,) = tests.carefully([node], [tests.roughly(node)], [node.members])
    return float(tested.p_values[0]), float(node.left[0, 0])


def mean_correlation(correlations: Floats, members: Ints) -> float:
    """Average the absolute correlations of the pairs among some members."""
    count = len(members)
    total = np.abs(correlations[members[:, None], members]).sum() - count
    return min(float(total / max(count * (count - 1), 1)), 1.0)


class Tester:
    """Tests any block of a study. Its answer has the block's variants, and then for each of those and its groups:

    its p-value and weight, its parent among them, its likeliest member with that one's z score, and its members' mean
    absolute correlation.
    """

    def __init__(self, study: Study, guide: Guide) -> None:
        self._study = study
        self._guide = guide
        self._blocks = blocks_of(study.panel)

    def __len__(self) -> int:
        return len(self._blocks)

    def __call__(self, number: int) -> dict[str, Any]:
        own, neighbours = extent_of(self._study.panel, self._blocks[number])
        tests = _InWindow(self._study, self._guide, np.r_[own, neighbours])
        nodes = nodes_of(tests.window.correlations, tests.window.precision, len(own))
        tested = list(map(tests.roughly, nodes))
        places = list(map(tests.to_retest, nodes, tested))
        doubted = [k for k, members in enumerate(places) if len(members)]
        for run in runs(len(doubted), _AT_ONCE):
            some = doubted[run]
            found = tests.carefully([nodes[k] for k in some], [tested[k] for k in some], [places[k] for k in some])
            for k, again in zip(some, found, strict=True):
                tested[k] = again

        parents = np.full(len(nodes), NO_PARENT)
        for parent, node in enumerate(nodes):
            parents[node.children] = parent
        pairs = list(zip(nodes, tested, strict=True))
        least = least_weight(self._study, self._guide)
        leaders = [int(np.argmax(each.log_chances + each.z**2 / 2)) for each in tested]
        return {
            "variants": own,
            "p_values": np.array([_p_value(*pair) for pair in pairs]),
            "weights": np.array([node.gains @ np.exp(each.log_chances).clip(least) for node, each in pairs]),
            "parents": parents,
            "likeliest": own[[node.members[leader] for node, leader in zip(nodes, leaders, strict=True)]],
            "z": np.array([each.z[leader] for each, leader in zip(tested, leaders, strict=True)]),
            "correlations": np.array([mean_correlation(tests.window.correlations, node.members) for node in nodes]),
        }
