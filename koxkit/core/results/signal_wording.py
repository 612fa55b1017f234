"""The words for whether the features carry any signal, and for what an empty selection means."""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

from koxkit.core.results.shapes import ONE_OF, SHAPES, TREND, shapes_in_words
from koxkit.errors import counted

SHORT_LIST_ADVICE = (
    "The method 'guided' tests each feature by itself, and can report a short list at a strict level. If you go on to "
    "it, report both answers."
)
_OWNERS = {"features": "single feature", "modules": "single module", "groups": "feature or group"}
_STRONG = 0.01  # a p-value
_SOME = 0.05
_LEAST_SHOWN = 0.001
_FEWEST_FOR_MODULES = 20  # features
_FALSE_ALARM = 0.2
_POWER = 0.8
_LARGE_RATIO = 1.3  # for one standard deviation
_CLOSE = 0.8  # a correlation with the copies, at which a feature keeps about a third of its information
_OF_PROGNOSIS = ("carry any signal", "carry a strong signal", "carry some signal", "show no sign of signal")
_OF_MODIFIERS = (
    "modify the treatment's effect",
    "show a strong sign of modifying the treatment's effect",
    "show some sign of modifying the treatment's effect",
    "show no sign of modifying the treatment's effect",
)


def _p_in_words(p_value: float) -> str:
    return f"p < {_LEAST_SHOWN:g}" if p_value < _LEAST_SHOWN else f"p = {p_value:.2g}"


def shows_signal(test: Mapping[str, Any]) -> bool:
    """Tell whether the test of any signal was made, and found at least some."""
    return test["p_value"] is not None and test["p_value"] <= _SOME


def _shape_of_signal(test: Mapping[str, Any]) -> str:
    if not shows_signal(test):
        return f", in a search for {shapes_in_words(test['sought'])}"
    return "" if test["shape"] == TREND else f", most plainly as {ONE_OF[test['shape']]}"


def signal_in_words(test: Mapping[str, Any]) -> str:
    question, strong, some, none = _OF_MODIFIERS if "treated" in test else _OF_PROGNOSIS
    if test["p_value"] is None:
        return f"Whether the features {question} was not tested, as {test['why_not']}."
    found = some if shows_signal(test) else none
    if test["p_value"] <= _STRONG:
        found = strong
    finding = f"Taken together, the features {found}"
    if "shape" in test:
        return f"{finding} ({_p_in_words(test['p_value'])}){_shape_of_signal(test)}."
    if "permutations" not in test:
        return f"{finding} ({_p_in_words(test['p_value'])}, by Simes's test)."
    return f"{finding} (p = {test['p_value']:.2g}, from {test['permutations']} permutations)."


def signal_beside_a_selection(test: Mapping[str, Any]) -> str:
    """Give the test of any signal beside a list with a guarantee, which it may qualify but does not overrule."""
    if shows_signal(test):
        return signal_in_words(test)
    return f"The evidence is modest: a blunter test, of all features together, gives {_p_in_words(test['p_value'])}."


def what_was_sought(sought: Sequence[str]) -> str:
    """Say which shapes a method looked for, if it says so itself."""
    if not sought:
        return ""
    others = [shape for shape in SHAPES if shape not in sought]
    if not others:
        return f"The method sought {shapes_in_words(sought)}."
    return f"The method sought only {shapes_in_words(sought)}, and not {shapes_in_words(others, 'or')}."


def of_unsought_shape(test: Mapping[str, Any], sought: Sequence[str], of_modules: bool) -> str:
    """Point to `guided` if the features carry a signal of a shape that the method did not seek, or may not have."""
    if not shows_signal(test) or test.get("shape", TREND) in (TREND, *sought):
        return ""
    remedy = "With method = 'guided', modules are tested for" if of_modules else "The plain method 'guided' tests for"
    return f"{signal_in_words(test)} {remedy} that shape. If you go on to it, report both answers."


def what_events_allow(events: int, features: int, treated: float | None = None) -> str:
    """Say what effect a lone feature needs to stand out (Schoenfeld, 1983; Hsieh and Lavori, 2000).

    With d events, its log hazard ratio is (z for the level + z for the power) / sqrt(d). In a trial, d is multiplied by
    t (1 - t), where t is the share `treated`.
    """
    normal = NormalDist()
    information = events if treated is None else events * treated * (1 - treated)
    effect = "a hazard ratio" if treated is None else "an interaction hazard ratio"
    ratio = math.exp(
        (normal.inv_cdf(1 - _FALSE_ALARM / (2 * features)) + normal.inv_cdf(_POWER)) / math.sqrt(information)
    )
    if ratio >= _LARGE_RATIO:
        verdict = "too few for any but large effects"
    else:
        verdict = "enough for modest effects"
    return (
        f"With {counted(features, 'feature')} to test, {counted(events, 'event')} are {verdict}: one that is "
        f"uncorrelated with the rest needs {effect} of about {ratio:.2f} for a standard deviation, to be found "
        "four times in five."
    )


def _other_questions(features: int, of_modules: bool, bayesian: bool) -> list[str]:
    questions = []
    if not of_modules and features >= _FEWEST_FOR_MODULES:
        questions.append("the method 'modules' asks which groups of correlated features carry it")
    if not bayesian:
        questions.append("the method 'posterior' asks how probable each feature's effect is, if the Cox model holds")
    return questions


def after_nothing(test: Mapping[str, Any], features: int, tested: str, bayesian: bool, is_guided: bool) -> str:
    """Say what an empty selection means, and what else could be asked. Features, modules or groups were `tested`."""
    if test["p_value"] is None:
        return ""
    if test["p_value"] > _SOME:
        return signal_in_words(test)
    words = f"{signal_in_words(test)} But no {_OWNERS[tested]} could be shown to own it."
    questions = [] if "treated" in test else _other_questions(features, tested == "modules", bayesian)
    if is_guided:
        questions.insert(0, "the method 'hierarchical' asks which smallest group of near twins holds it")
    if not questions:
        return words
    return f"{words} There are other questions: {'; '.join(questions)}. If you go on to one, report both answers."


def signal_despite_nothing(test: Mapping[str, Any]) -> str:
    """Say what the test of any signal makes of an empty list from knockoffs."""
    if test["p_value"] is None:
        return ""
    if not shows_signal(test):
        return signal_in_words(test)
    return f"{signal_in_words(test)} So the cause may well be the method, and not the data."


def close_copies(correlations: Sequence[float]) -> str:
    """Say that some features can hardly beat their copies, given each one's correlation with them."""
    close = sum(correlation > _CLOSE for correlation in correlations)
    if not close:
        return ""
    return (
        f"The copies of {close:,} of the {counted(len(correlations), 'feature')} are correlated above {_CLOSE} with "
        "their originals, and so are hard to beat."
    )


def after_knockoffs(test: Mapping[str, Any], features: int, of_modules: bool) -> str:
    """Say what to do when knockoffs select nothing."""
    if of_modules:
        return "With method = 'guided', each module is tested by itself. If you go on to it, report both answers."
    if shows_signal(test) and features >= _FEWEST_FOR_MODULES:
        return (
            f"{SHORT_LIST_ADVICE} If correlated features share the signal, so that no single feature owns it, "
            "'modules' asks which groups carry it, and 'posterior' how probable each effect is."
        )
    return SHORT_LIST_ADVICE
