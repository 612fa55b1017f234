"""Absurd counts are refused at once."""

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.errors import DataError, RecipeError
from koxkit.runtime.registry import registry
from koxkit.studies import Study
from tests.helpers import simulated

ABSURD = 10**9
OURS = ("koxkit", "koxkit-exact", "koxkit-genetics", "koxkit-sdp", "koxkit-torch", "koxkit-sksurv")


def whole_number_parameters():
    for (kind, name), claims in registry().claims.items():
        for component in (claims[provider] for provider in OURS if provider in claims):
            for parameter, field in component.model_fields.items():
                if str(field.annotation).startswith(("<class 'int'>", "typing.Optional[typing.Annotated[int,")):
                    yield pytest.param(component, parameter, id=f"{kind}-{name}-{parameter}")


@pytest.mark.parametrize(("component", "parameter"), list(whole_number_parameters()))
def test_every_count_of_every_component_has_a_ceiling(component, parameter):
    with pytest.raises(RecipeError, match=f"'{parameter}' is {ABSURD} but should be less than or equal to"):
        component(**{**component.example, parameter: ABSURD})


@pytest.mark.parametrize("parameter", ["copies", "draws", "runners_up"])
def test_so_has_every_count_of_a_recipe(parameter):
    with pytest.raises(RecipeError, match="less than or equal to"):
        koxkit.Recipe(filter="e-values", **{parameter: ABSURD})


def test_a_study_too_large_to_run_is_refused():
    methods = {"test": "guided"}
    with pytest.raises(RecipeError, match="'replications'"):
        Study(["ar1"], methods, replications=ABSURD)
    axis = list(range(10, 1010))
    with pytest.raises(RecipeError, match="one has 1,000,000,000"):
        Study([{"name": "ar1", "grid": {"n": axis, "p": axis, "signals": axis}}], methods)
    with pytest.raises(RecipeError, match="GB of memory"):
        Study([{"name": "ar1", "n": 10**7, "p": 10**6}], methods)


@pytest.mark.parametrize(
    ("job", "count"),
    [
        (koxkit.select, "n_jobs"),
        (koxkit.validate, "folds"),
        (koxkit.calibrate, "replications"),
        (koxkit.calibrate, "signals"),
    ],
)
def test_so_is_an_absurd_argument(job, count):
    with pytest.raises(koxkit.KoxkitError, match=count):
        job(*simulated(), recipe="guided", **{count: ABSURD})


def test_a_recipe_nested_without_end_is_refused(tmp_path):
    (tmp_path / "deep.toml").write_text(f"draws = {'[' * 5000}{']' * 5000}")
    with pytest.raises(RecipeError, match="nested too deeply"):
        koxkit.Recipe.load(tmp_path / "deep.toml")


@pytest.mark.parametrize("options", [{}, {"categorical": "code"}, {"adjust": "code"}])
def test_a_categorical_of_too_many_levels_is_refused(options):
    X, y = simulated(n=9000, p=2, signals=1)
    codes = np.r_[np.arange(3000), np.random.default_rng(0).integers(30, size=6000)]
    table = pd.DataFrame(X, columns=["a", "b"]).assign(code=[f"{k:x}zone" for k in codes])
    with pytest.raises(DataError, match="'code' has 3,000 levels"):
        koxkit.select(table, y, **options)
