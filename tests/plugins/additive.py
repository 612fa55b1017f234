"""A plugin that adds Lin and Ying's additive hazards model, using only what koxkit exports."""

import numpy as np

from koxkit.core import Loss, Model, hookimpl


class LinYing(Loss):
    """Half the integral of the spread of eta among those at risk, less the events' excess over their mean."""

    is_additive = True

    def evaluate(self, eta, rows=None):
        weights = self.weights if rows is None else self.weights * rows
        time = self.outcome.time  # falling, so that a risk set is all the rows up to the last with that time
        last = np.searchsorted(-time, -time, side="right") - 1
        at_risk = np.cumsum(weights)[last].clip(1e-300)
        mean = np.cumsum(weights * eta)[last] / at_risk
        widths = -np.diff(time, append=0.0)
        observed = weights * self.outcome.event

        first = np.searchsorted(-time, -time)
        hazard = np.cumsum((observed / at_risk)[::-1])[::-1][first]
        martingale = observed - weights * hazard
        curved = weights * (eta * time - np.cumsum((mean * widths)[::-1])[::-1])
        return float(eta @ (curved / 2 - martingale)), curved - martingale


class Additive(Model):
    name = "lin-ying"
    supports = frozenset({"weights"})

    def loss(self, outcome, ties):
        return LinYing(outcome)

    def describe(self):
        return "Lin and Ying's additive hazards model"


@hookimpl
def koxkit_components():
    return [Additive]
