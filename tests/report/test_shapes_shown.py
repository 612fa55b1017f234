"""Nothing that is shown gives a direction to a curve, or lets one hazard ratio stand for it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.core import Findings, Method
from koxkit.report import plot_effects, plot_statistics, wording
from koxkit.report.validation_plots import cohorts_figure
from tests.helpers import in_full, survival

P_VALUES = np.array([1e-9, 1e-8, 0.1, 0.9])


@cache
def shaped(shape="curve", sign=1, seed=0, effects=True):
    """The hazard rises with age and is U-shaped in BMI. The method is told what to say of BMI."""

    class Told(Method):
        name = "told"
        error_rate = "fdr"

        def select(self, cohort, level, rng):
            evidence = {"strength": -np.log10(P_VALUES), "p_value": P_VALUES}
            shapes = ["trend", shape, "time", ""]
            sought = ["trend", "curve", "time", "interaction"]
            signs = np.array([1.0, sign, 1.0, 0.0])
            return Findings(level >= P_VALUES, evidence, signs, "", P_VALUES, shapes=shapes, sought=sought)

    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((200, 4)), columns=["age", "bmi", "er", "noise"])
    y = survival(0.7 * table["age"] + 0.5 * table["bmi"] ** 2, rng)
    return koxkit.select(table, y, recipe=Told(), fdr=0.05, effects=effects, seed=0)


def flat(text):
    return " ".join(text.split())


def test_the_ratio_of_a_curve_is_explained_wherever_it_stands(tmp_path):
    result = shaped()
    result.export(tmp_path)
    page = (tmp_path / "report.html").read_text().replace("&#39;", "'")
    for text in (repr(result), in_full(result), page, result._repr_html_().replace("&#39;", "'")):
        assert "The data show a curve for 'bmi'. One hazard ratio cannot describe that" in flat(text)
    assert "age, bmi (curve)" in repr(result)
    assert "need not lie in order" in page and "a spline of 5 knots for 'bmi'" in page
    assert pd.read_csv(tmp_path / "effects.csv")["shape"].tolist() == ["trend", "curve"]
    assert "We sought trends, curves, effects that change with time and interactions." in wording.methods(result)[0]


def test_the_plots_name_a_curve_and_draw_no_ratio_for_it():
    axis = plot_effects(shaped()).axes[0]
    assert np.isnan(axis.lines[-1].get_xdata()).tolist() == [False, True]
    assert axis.child_axes[0].get_yticklabels()[1].get_text() == "curve"
    names = [tick.get_text() for tick in plot_statistics(shaped()).axes[0].get_yticklabels()]
    assert names[:3] == ["age", "bmi (curve)", "er"]


def test_a_prediction_warns_of_the_shapes_that_it_leaves_out():
    assert not shaped().predict({"age": 0.0, "bmi": 2.0}).attrs["notes"]
    with pytest.warns(UserWarning, match="an interaction for 'bmi'. The predictions leave that out"):
        shaped("interaction").predict({"age": 0.0, "bmi": 2.0})


def test_the_explanation_follows_the_selection():
    assert "changes with time for 'er'" in shaped().refilter(fdr=0.2).notes[-1]
    trends_alone = shaped().refilter(fdr=2e-9)
    assert "shape" not in trends_alone.effects
    assert "cannot describe" not in flat(in_full(trends_alone))


def test_a_curve_replicates_whatever_its_slope_and_opposite_trends_do_not():
    curves = koxkit.replicate([shaped(), shaped(sign=-1, seed=1)])
    row = curves.table.set_index("feature").loc["bmi"]
    assert (row["selected"], row["signs"], row["shapes"]) == (True, "(~ ~)", "curve")
    assert curves.effects[1] == [None, None] != curves.effects[0]
    assert "opposite" not in " ".join(curves.notes) and "that the feature matters, and not how" in curves.notes[1]
    assert cohorts_figure(curves).axes[1].lines[0].get_xdata()[1] == pytest.approx(8)

    rising, falling = shaped("trend", 1, 2, False), shaped("trend", -1, 3, False)
    assert koxkit.replicate([rising, falling]).selected == ["age"]
    assert koxkit.replicate([shaped(), falling]).selected == ["age", "bmi"]
    assert koxkit.replicate([shaped(), rising, falling], at_least=3).selected == ["age"]
