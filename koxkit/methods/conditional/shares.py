"""How a feature's level is shared among the shapes that its effect may have, and between the signs of a trend."""

import math
from collections.abc import Mapping

from koxkit.core import Advice
from koxkit.core.results.shapes import CURVE, INTERACTION, TIME, TREND

# These move only the power: each shape's claim, beside a trend's, where nothing else is known.
USUAL_CLAIMS: Mapping[str, float] = {TREND: 1.0, CURVE: 0.08, TIME: 0.04, INTERACTION: 0.04}
SMOOTHEST_SHARE = 0.7  # of a curve's level, for its smoothest term alone. The rest is for all its terms together.
RISK_SHARE = 0.3  # of an interaction's level, for the product with the risk. The other columns divide the rest.


def claims_of(advice: Advice, sought: tuple[str, ...]) -> dict[str, float]:
    """Divide the guide's weight among the shapes, and keep those that are sought and have some."""
    shares = advice.shares or USUAL_CLAIMS
    total = sum(shares.values())
    return {shape: advice.weight * shares[shape] / total for shape in sought if shares.get(shape)}


def shares_of(claims: Mapping[str, float]) -> dict[str, float]:
    """Scale some claims to a sum of 1."""
    total = sum(claims.values())
    return {shape: claim / total for shape, claim in claims.items()}


def by_sign(p_value: float, sign: float, rising: float) -> float:
    """Give more of a two-sided p-value's level to the likelier sign.

    With the one-sided p-values p+ and p-, and the share r for a rising hazard, it is min(p+ / r, p- / (1 - r)).
    """
    if not sign:
        return p_value
    side = rising if sign > 0 else 1 - rising
    return min(p_value / 2 / side, (1 - p_value / 2) / (1 - side))


def with_share(p_value: float, share: float) -> float:
    """Charge a p-value for its share s of the level, by Šidák's (1967) rule: 1 - (1 - p)^(1 / s).

    If the shares sum to 1, the least of the results is uniform for independent tests. It is larger than that for
    two-sided normal tests with any correlation.
    """
    if p_value >= 1:
        return 1.0
    return -math.expm1(math.log1p(-p_value) / share)
