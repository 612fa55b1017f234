"""The words for whether the features carry any signal, and for what an empty selection means."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

from koxkit.errors import counted

_STRONG = 0.01  # a p-value
_SOME = 0.05
_LEAST_SHOWN = 0.001
_FEWEST_FOR_MODULES = 20  # features
_FALSE_ALARM = 0.2
_POWER = 0.8
_LARGE_RATIO = 1.3  # for one standard deviation


def _p_in_words(p_value: float) -> str:
    return f"p < {_LEAST_SHOWN:g}" if p_value < _LEAST_SHOWN else f"p = {p_value:.2g}"


def signal_in_words(test: Mapping[str, Any]) -> str:
    if test["p_value"] is None:
        return f"Whether the features carry any signal was not tested, as {test['why_not']}."
    if test["p_value"] <= _STRONG:
        finding = "Taken together, the features carry a strong signal"
    elif test["p_value"] <= _SOME:
        finding = "Taken together, the features carry some signal"
    else:
        finding = "Taken together, the features show no sign of signal"
    if "permutations" not in test:
        return f"{finding} ({_p_in_words(test['p_value'])}, by Simes's test)."
    return f"{finding} (p = {test['p_value']:.2g}, from {test['permutations']} permutations)."


def what_events_allow(events: int, features: int) -> str:
    """By Schoenfeld's formula, for a lone feature that has to stand out from all the others."""
    normal = NormalDist()
    ratio = math.exp((normal.inv_cdf(1 - _FALSE_ALARM / (2 * features)) + normal.inv_cdf(_POWER)) / math.sqrt(events))
    if ratio >= _LARGE_RATIO:
        verdict = "too few for any but large effects"
    else:
        verdict = "enough for modest effects"
    return (
        f"With {counted(features, 'feature')} to test, {counted(events, 'event')} are {verdict}: one that is "
        f"uncorrelated with the rest needs a hazard ratio of about {ratio:.2f} for a standard deviation, to be found "
        "four times in five."
    )


def _other_questions(features: int, of_modules: bool, bayesian: bool) -> list[str]:
    questions = []
    if not of_modules and features >= _FEWEST_FOR_MODULES:
        questions.append("the method 'modules' asks which groups of correlated features carry it")
    if not bayesian:
        questions.append("the method 'posterior' asks how probable each feature's effect is, if the Cox model holds")
    return questions


def after_nothing(test: Mapping[str, Any], features: int, of_modules: bool, bayesian: bool) -> str:
    """What an empty selection means, and what else could be asked."""
    if test["p_value"] is None:
        return ""
    if test["p_value"] > _SOME:
        return signal_in_words(test)
    owner = "module" if of_modules else "feature"
    words = f"{signal_in_words(test)} But no single {owner} could be shown to own it."
    questions = _other_questions(features, of_modules, bayesian)
    if not questions:
        return words
    return f"{words} There are other questions: {'; '.join(questions)}. If you go on to one, report both answers."
