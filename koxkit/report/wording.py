"""Sentences about a result that the terminal and the report share."""

from collections.abc import Iterator, Mapping
from itertools import compress
from typing import Any

from koxkit.core.results.caveats import beyond_the_effects, on_stand_ins, selected_effects, unpredicted, unsigned_shape
from koxkit.core.results.details import NO_GUARANTEE, RATES
from koxkit.core.results.empty_list import why_empty
from koxkit.core.results.evidence import ranking
from koxkit.core.results.many import Many
from koxkit.core.results.record import DOUBT, Record
from koxkit.core.results.recorded import doubted, has_knockoffs, has_modules, single_features, trial_of
from koxkit.core.results.result_notes import notes_of
from koxkit.core.results.shapes import BRIEFLY, TREND, beyond_the_predictor, shapes_in_words
from koxkit.core.results.signal_wording import (
    of_unsought_shape,
    signal_beside_a_selection,
    signal_in_words,
    what_was_sought,
)
from koxkit.core.results.validation import Assessment, Conjunction
from koxkit.errors import counted, draws_of, listing
from koxkit.notes import Note, warnings_among
from koxkit.report import group_tables, regression_tables
from koxkit.report.clinical import has_time_observed
from koxkit.report.naming import shown

_STRONGEST = 5
_KNOCKOFF_SOURCES = (
    "Candès, Fan, Janson and Lv (2018), JRSS B 80, 551-577",
    "Li, Yu and Zhao (2023), CoxKnockoff, Stat, doi:10.1002/sta4.607",
)
_SEVERAL_COPIES_SOURCE = "Gimenez and Zou (2019), AISTATS, arXiv:1810.11378"
_HAZARDS_SOURCE = "Grambsch and Therneau (1994), Biometrika, doi:10.1093/biomet/81.3.515"
_SIGNAL_SOURCE = "DiCiccio and Romano (2017), JASA, doi:10.1080/01621459.2016.1202117"


def tested(result: Record) -> str:
    modules = sum(map(bool, result.details.loadings))
    others = single_features(result) - modules
    if not modules:
        return counted(others, "feature")
    if not others:
        return counted(modules, "module")
    return f"{len(result.features):,} modules and single features"


def selects(result: Record) -> bool:
    """Tell whether a result's features were chosen on their evidence, and not kept whatever that was."""
    return result.details.question not in ("fixed", "signature")


def selection(result: Record, labelled: bool = False) -> list[str]:
    """The selected features' names, each with any shape other than a trend, and any warning, beside it."""
    suspects = doubted(result)
    names = []
    for k, name in compress(enumerate(result.features), result.details.verdict.selected):
        marks = [BRIEFLY.get(unsigned_shape(result, k)), f"warning: {DOUBT}" if k in suspects else ""]
        beside = "; ".join(filter(None, marks))
        words = shown(result, name) if labelled else str(name)
        names.append(f"{words} ({beside})" if beside else words)
    return names


def beyond_predictions(result: Record) -> str:
    """A sentence on the shapes that the predictions leave out, if there are any."""
    statement = beyond_the_predictor(unpredicted(result))
    return statement[:1].upper() + statement[1:]


def signal(result: Record) -> str:
    """What the test of any signal found, unless the reason for an empty selection says so already."""
    if "signal" not in result.diagnostics or result.details.question == "fixed":
        return ""
    test = result.diagnostics["signal"]
    if result.selected and result.details.verdict.error_rate != NO_GUARANTEE and test["p_value"] is not None:
        return unsought_signal(result) or signal_beside_a_selection(test)
    if why_empty(result) and test["p_value"] is not None:
        return ""
    return unsought_signal(result) or signal_in_words(test)


def unsought_signal(result: Record) -> str:
    """Say that a selection may be incomplete, as the plainest signal has a shape that the method did not seek."""
    if not (result.selected and result.details.sought and "signal" in result.diagnostics):
        return ""
    advice = of_unsought_shape(result.diagnostics["signal"], result.details.sought, has_modules(result))
    return f"{what_was_sought(result.details.sought)} {advice}" if advice else ""


def strongest(result: Record) -> str:
    """Name the strongest candidates of an empty selection."""
    names = [result.features[k] for k in ranking(result)[:_STRONGEST]]
    return f"The strongest candidates, none of them selected, were {listing(names)}."


def second_moments(found: Mapping[str, Any]) -> str:
    moments = found["second_moments"]
    figures = f"(mismatch {moments['mismatch']:.2f}, p = {moments['p_value']:.3f})"
    if moments["flagged"]:
        return f"flagged {figures}."
    if moments["p_value"] > found["level"]:
        return f"not flagged {figures}."
    return (
        f"not flagged {figures}. The copies differ from exact ones beyond chance, as estimated ones usually do, but "
        "only a mismatch in correlation of 0.1 or more is large enough to be flagged."
    )


def headline(result: Record) -> str:
    verdict = result.details.verdict
    if result.details.question == "fixed":
        return f"A model of {tested(result)}, fixed in advance"
    if result.details.question == "signature":
        return f"A signature of {counted(len(result.selected), 'feature')}, for prediction"
    if result.details.question == "marginal":
        return f"{len(result.selected):,} of {tested(result)} associated with the outcome, at q <= {verdict.level:g}"
    selected = f"{len(result.selected)} of {tested(result)} selected"
    if group_tables.selected_groups(result):
        selected = f"{group_tables.discoveries_in_words(result)}, of {tested(result)}, selected"
    if trial_of(result):
        selected += " as modifying the treatment's effect,"
    if verdict.error_rate == NO_GUARANTEE:
        return f"{selected}, with no guarantee"
    return f"{selected} at {RATES[verdict.error_rate]} {verdict.level:g}"


def descriptive(result: Record) -> str:
    if result.details.verdict.error_rate == NO_GUARANTEE:
        return "The columns describe the evidence. None carries a guarantee."
    return "Only the selection carries the guarantee; the other columns describe the evidence."


def warnings(found: Record | Assessment | Conjunction | Many) -> list[Note]:
    if isinstance(found, Many):
        return warnings_among(found.notes)
    return warnings_among(notes_of(found) if isinstance(found, Record) else found.remarks)


def remarks(result: Record) -> list[Note]:
    """The notes that are no warnings, but for why nothing was selected."""
    return [note for note in result.details.remarks if not note.is_warning]


def facts(result: Record) -> str:
    return f"{counted(result.n_samples, 'patient')}, {counted(result.n_events, 'event')}, seed {result.seed}"


def _brief(part: Mapping[str, Any]) -> str:
    """A component's name, and those of its own parts."""
    inner = [str(value["name"]) for value in part.values() if isinstance(value, Mapping) and "name" in value]
    if inner:
        return f"{part['name']} ({', '.join(inner)})"
    return str(part["name"])


def _draws(recipe: Mapping[str, Any]) -> str:
    return draws_of(recipe["draws"], recipe["copies"], recipe.get("runners_up"))


def recipe_line(recipe: Mapping[str, Any]) -> str:
    if "name" in recipe:
        return f"the method {_brief(recipe)}"
    pipeline = ", ".join(_brief(recipe[kind]) for kind in ("model", "sampler", "statistic", "filter") if kind in recipe)
    return f"{pipeline}; {_draws(recipe)}"


def _knockoff_sentences(result: Record) -> Iterator[str]:
    recipe = result.recipe
    described = result.details.descriptions
    yield described.get("modules", "")
    yield (
        f"We tested {tested(result)} for association with the outcome, each conditional on "
        f"all the others, in {_sample(result)}, using model-X knockoffs for survival data (Candès et al., 2018; "
        f"Li, Yu and Zhao, 2023) as implemented in koxkit {result.versions.get('koxkit', '')}."
    )
    if "cluster" in recipe:
        yield f"Features correlated by {recipe['cluster']:g} or more were tested as one."
    yield (
        f"We made {_draws(recipe)} of each feature with {described['sampler']}, and "
        f"compared features with their copies by {described['statistic']}."
    )
    if recipe.get("runners_up"):
        yield (
            f"A feature that was beaten by no more than {recipe['runners_up']} of its copies counted neither as a win "
            "nor as a loss."
        )


def _sample(result: Record) -> str:
    return f"{counted(result.n_samples, 'patient')} with {counted(result.n_events, 'event')}"


def _sought(result: Record) -> str:
    sought = result.details.sought
    if not sought:
        return ""
    if sought == [TREND]:
        return "Only trends were sought."
    named = " A direction is reported only for a trend." if result.details.shapes else ""
    return f"We sought {shapes_in_words(sought)}.{named}"


def _clinical_sentences(result: Record) -> Iterator[str]:
    model = result.details.model
    if result.details.scan:
        yield f"Each feature's own {model.effect} is from a model of it and any adjusted covariates."
    elif selected_effects(result) and model.refitted and not result.details.regression:
        yield (
            f"{model.effect.capitalize()}s are from {model.description}, refitted to the selected features, with 95% "
            "intervals by the sandwich; they do not allow for the selection, and are outside the error guarantee."
        )
    elif selected_effects(result) and not model.refitted:
        source = "a Cox model of" if model.is_cox else f"{model.description}, with"
        yield (
            f"{model.effect.capitalize()}s that allow for the selection are posterior medians with 95% equal-tailed "
            f"intervals, from {source} all features under a spike-and-slab prior, with Efron's handling of ties. They "
            "are model-based, and outside the error guarantee."
        )
    yield beyond_the_effects(result)
    yield on_stand_ins(result)
    cohort = result.details.cohort
    if trial_of(result):
        yield "Hazard ratios in subgroups are from Cox models of the arm alone, and do not allow for the selection."
    if cohort and has_time_observed(cohort) and "withheld" not in cohort:
        since_entry = ", on the time observed since entry" if "entry" in cohort["model"] else ""
        yield f"Median follow-up was estimated by the reverse Kaplan-Meier method{since_entry}."
    if cohort and "competing" in cohort:
        yield "Cumulative incidence was estimated by the method of Aalen and Johansen."
    if cohort and cohort["proportionality"]:
        yield "Proportional hazards were checked by Grambsch and Therneau's score test, on the Kaplan-Meier time scale."


def methods(result: Record) -> tuple[str, list[str]]:
    """Paragraphs for a paper's methods section, with blank lines between them; and their references."""
    details = result.details
    verdict = result.details.verdict
    references = {*details.citations, verdict.citation}
    if has_knockoffs(result):
        sentences = list(_knockoff_sentences(result))
        references.update(_KNOCKOFF_SOURCES)
        if result.recipe["copies"] > 1:
            references.add(_SEVERAL_COPIES_SOURCE)
    else:
        version = result.versions.get("koxkit", "")
        sentences = [
            details.descriptions.get("modules", ""),
            f"We examined {tested(result)} in {_sample(result)}, using koxkit {version}.",
            "Each was tested for modifying the treatment's hazard ratio, given the others." if trial_of(result) else "",
        ]
    sentences.append(details.descriptions.get("handling", ""))
    verb = "weighted" if details.question == "signature" else "selected"
    sentences.append(f"Features were {verb} by {verdict.description}, with random seed {result.seed}.")
    sentences.append(_sought(result))
    if not details.model.is_cox:
        sentences.append(
            f"In the selection, and in any test for signal, {details.model.description} took the place of Cox's."
        )
    elif details.cohort and "competing" in details.cohort:
        sentences.append("The Cox model was that of the cause-specific hazard.")
    sentences.append("No error rate was controlled." if verdict.error_rate == NO_GUARANTEE else result.guarantee)
    signal_test = result.diagnostics.get("signal", {})
    if trial_of(result):
        sentences.append("Whether any feature modifies that effect was tested on the same scores, all together.")
    elif signal_test.get("p_value") is not None and "permutations" not in signal_test:
        sentences.append("Whether any feature bears on the outcome was tested by Simes's rule on robust score tests.")
    elif signal_test.get("p_value"):
        null_model = "the Cox model" if details.model.is_cox else "that model"
        sentences.append(
            f"Whether any feature bears on the outcome was tested by permuting the residuals of {null_model} without "
            "features, using the largest and the summed squares of studentised scores."
        )
        references.add(_SIGNAL_SOURCE)
    if others := signal_test.get("sought", [])[1:]:
        sentences.append(
            f"That test gave a small share of its level to {shapes_in_words(others)}, by score tests with Bonferroni's "
            "correction."
        )
    if details.question == "fixed":
        sentences = [*sentences[:2], "The model was fixed in advance, and nothing was selected."]
        references.discard(_SIGNAL_SOURCE)
    of_regression, sources = regression_tables.for_methods(result)
    references.update(sources)
    clinical = [of_regression, *_clinical_sentences(result)]
    paragraphs = [details.cohort["preparation"] if details.cohort else [], sentences, clinical]
    if details.cohort and details.cohort["proportionality"]:
        references.add(_HAZARDS_SOURCE)
    return "\n\n".join(" ".join(filter(None, each)) for each in paragraphs if any(each)), sorted(references - {""})
