"""The table of regression, and effects by period, against R's coxph, survfit and crr."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.analysis import selected_model
from koxkit.inference.regression.terms import periods_at
from tests.helpers import oracle, stored

NUMBERS = ["hazard_ratio", "lower", "upper", "p_value"]
COMPETING = {"event": "status", "event_value": 1, "competing": 2, "model": "fine-gray"}
DESIGNS = {"plain": {}, "designed": {role: role for role in ("entry", "strata", "weights")}, "fine-gray": COMPETING}


def fixed(include, **options):
    data = oracle("tied")
    table = pd.DataFrame({name: data[name] for name in ("time", "event", "entry", "strata", "weights")})
    rows = np.arange(1, len(table) + 1)
    table = table.assign(a=data["x"][:, 0], b=np.exp(data["x"][:, 1]), level=np.array(list("pqqrq"))[rows % 5])
    table["status"] = np.where(table["event"] == 1, 1, 2 * (rows % 2))
    options = {"time": "time", "event": "event"} | options
    return koxkit.select(table, include=include, recipe="all", effects=True, seed=0, **options)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("model", ["univariable", "multivariable"])
def test_the_table_is_that_of_r(design, model):
    result = fixed(["a", "b", "level"], units={"a": 2, "b": "doubling"}, **DESIGNS[design])
    rows = result.regression[result.regression["model"] == model].set_index("term")
    rows = rows.loc[["a", "log(b)", "level=p", "level=r"]]
    assert rows["unit"].tolist() == ["per 2", "per doubling", "against q", "against q"]
    np.testing.assert_allclose(rows[NUMBERS], stored("regression", design)[model], rtol=1e-4)


@pytest.fixture
def _in_two_periods(monkeypatch):
    """Whatever the data show, `a` has an effect on each side of R's cut."""
    original = selected_model.fixed_terms

    def changing(cohort, *arguments):
        terms = original(cohort, *arguments)
        terms = replace(terms, periods=periods_at([stored("regression", "periods")["cut"]], cohort.outcome))
        return terms.with_form(terms.only(["a"]).forms[0]._replace(changing=1))

    monkeypatch.setattr(selected_model, "fixed_terms", changing)


@pytest.mark.usefixtures("_in_two_periods")
@pytest.mark.parametrize("model", ["cox", "fine-gray"])
def test_effects_by_period_are_those_of_r(model):
    table = fixed(["a", "b"], **(COMPETING if model == "fine-gray" else {})).regression
    rows = table.query("model == 'multivariable'").sort_values("feature", kind="stable")
    np.testing.assert_allclose(rows[NUMBERS], stored("regression", "periods")[model], rtol=1e-4)


@pytest.mark.usefixtures("_in_two_periods")
def test_chances_under_effects_by_period_are_those_of_survfit():
    expected = stored("regression", "periods")
    predicted = fixed(["a", "b"]).predict({"a": [-1, 1], "b": [1, 1]}, expected["times"])
    np.testing.assert_allclose(predicted.iloc[:, 1:], expected["survival"], rtol=1e-5)
