import pytest

from koxkit.analysis.choosing import chosen_method
from koxkit.studies.designs import AR1
from koxkit.studies.entries import earlier_filed_under, filed_under


@pytest.mark.parametrize(("name", "earlier"), [("lasso", {}), ("cox-bh", {"revision": 2})])
def test_earlier_results_are_reused_for_a_plain_design_and_never_for_a_trial_or_missing_values(name, earlier):
    method = chosen_method(name, 0.1)
    before = {"recipe": name, "fdr": 0.1, **earlier}
    assert filed_under(method) != before
    assert earlier_filed_under(method, AR1(n=100, p=10, signals=2)) == before
    assert earlier_filed_under(method, AR1(n=100, p=10, signals=2, treated=0.5)) is None
    assert earlier_filed_under(method, AR1(n=100, p=10, signals=2, missing=0.1)) is None


def test_no_row_of_guided_from_before_it_had_a_revision_is_reused():
    method = chosen_method("guided", 0.1)
    assert filed_under(method) == {"recipe": "guided", "fdr": 0.1, "revision": 3}
    assert earlier_filed_under(method, AR1(n=100, p=10, signals=2)) is None
