import pickle

import numpy as np
import pytest

import koxkit
from koxkit.core import Method, note
from koxkit.core.conditions import Conditions, Exact, as_assumption
from koxkit.core.results.result_notes import notes_of
from koxkit.notes import action, as_note
from koxkit.report import wording
from tests.helpers import clinic

AWKWARD = "Warning. Read this; see x= (--x)"


def run(table):
    return koxkit.select(table, time="time", event="event", recipe="marginal", seed=0)


def test_a_note_says_what_it_is_about_and_still_does_once_saved(tmp_path):
    table = clinic().assign(flat=1.0)
    result = run(table)
    result.save(tmp_path / "result.json")
    for each in (result, koxkit.Result.load(tmp_path / "result.json")):
        (found,) = [note for note in notes_of(each) if note.columns == ("flat",)]
        assert (found.kind, found.severity) == ("columns", "information")
        assert found == "Left out 1 constant column: 'flat'."
        assert {type(text) for text in each.notes} == {str}


def test_no_name_can_change_the_methods_paragraph():
    result = run(clinic().assign(**{AWKWARD: 1.0}))
    assert f"We left out 1 constant column: '{AWKWARD}'." in wording.methods(result)[0]
    assert not any(AWKWARD in warning for warning in wording.warnings(result))


def test_a_note_reaches_another_process_whole():
    made = action("leakage", "left out 'a'.", "Ask for it.", ["a"], severity="warning")
    sent = pickle.loads(pickle.dumps(made))
    assert (sent, sent.fields()) == ("Warning: left out 'a'. Ask for it.", made.fields())


@pytest.mark.parametrize(("text", "warns"), [("Warning: odd.", True), ("Warning! Odd.", True), ("All is well.", False)])
def test_a_plugins_plain_text_keeps_its_words_and_its_severity(text, warns):
    class Talkative(Method):
        def select(self, cohort, level, rng):
            note(text)
            return np.ones(len(cohort.features), dtype=bool)

    result = koxkit.select(clinic(), time="time", event="event", include="gene0", recipe=Talkative)
    assert text in result.notes
    assert (text in wording.warnings(result)) == warns == as_note(text).is_warning


@pytest.mark.parametrize("main", [Exact("all is known"), as_assumption("all is known (the bound is then exact)")])
def test_an_approximation_takes_back_a_claim_of_exactness(main):
    conditions = Conditions(main, of_design=("strata add",))
    assert conditions.in_words() == "The bound is exact. It assumes that all is known, and that strata add."
    assert "exact" not in conditions.with_approximations("imputation works").in_words()
