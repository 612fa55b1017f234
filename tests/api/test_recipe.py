import numpy as np
import pytest
from pydantic import ValidationError

import koxkit
from koxkit import Recipe
from koxkit.errors import RecipeError, StoreError
from koxkit.filters import KFWER, PFER, KnockoffPlus
from koxkit.samplers import Factor, Gaussian, Known
from koxkit.statistics import LCD, SignedMax
from tests.helpers import simulated

RECIPES = [
    Recipe(),
    Recipe(
        sampler=Gaussian(covariance=Factor(rank=3), construction="mvr"),
        filter=KFWER(k=2),
        copies=3,
        draws=2,
        cluster=0.9,
    ),
    Recipe(sampler=Gaussian(covariance=Known(matrix=np.eye(2))), statistic=SignedMax(ties="efron")),
    Recipe(sampler="sequential", statistic=LCD(alpha=0.1)),
]


@pytest.mark.parametrize("recipe", RECIPES)
def test_python_dict_and_toml_round_trip(recipe, tmp_path):
    assert Recipe.from_dict(recipe.to_dict()) == recipe
    recipe.save(tmp_path / "r.toml")
    assert Recipe.load(tmp_path / "r.toml") == recipe
    with pytest.raises(StoreError, match="already exists"):
        recipe.save(tmp_path / "r.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_saved_by_notepad(tmp_path, encoding):
    (tmp_path / "r.toml").write_bytes('[filter]\r\nname = "knockoff+"\r\nfdr = 0.1\r\n'.encode(encoding))
    assert Recipe.load(tmp_path / "r.toml") == Recipe(filter=KnockoffPlus(fdr=0.1))


@pytest.mark.parametrize(
    ("plain", "message"),
    [
        ({"sampler": "gausian"}, "no sampler 'gausian'. Did you mean 'gaussian'"),
        ({"sampler": {"name": "gaussian", "covarience": "sample"}}, "Did you mean 'covariance'"),
        ({"sampler": {"name": "gaussian", "covariance": "ledoitwolf"}}, "Did you mean 'ledoit-wolf'"),
        ({"statistics": "lcd"}, "Did you mean 'statistic'"),
        ({"filter": {"fdr": 0.1}}, "needs a name"),
        ({"filter": {"name": "knockoff+", "fdr": 20}}, "'fdr' is 20 but should be less than 1"),
        ({"statistic": {"name": "lcd", "alpha": -1}}, "'cv', 'theory' or 'noise', or should be greater than 0"),
        ({"sampler": LCD()}, "is not a sampler"),
        ({"draws": 5}, "'knockoff\\+' does not support several draws.*'e-values'"),
        ({"version": 2}, "Upgrade koxkit"),
    ],
)
def test_mistakes_are_caught_up_front(plain, message):
    with pytest.raises(RecipeError, match=message):
        Recipe.from_dict(plain)


def test_an_empty_file_is_not_taken_for_the_defaults(tmp_path):
    (tmp_path / "r.toml").touch()
    with pytest.raises(RecipeError, match="is empty"):
        Recipe.load(tmp_path / "r.toml")


def test_components_are_frozen():
    with pytest.raises(ValidationError):
        LCD().cv = 3


def test_the_level_is_the_recipes_unless_given():
    X, y = simulated()
    recipe = Recipe(filter=KnockoffPlus(fdr=0.05))
    assert koxkit.select(X, y, recipe=recipe).recipe["filter"]["fdr"] == 0.05
    assert koxkit.select(X, y, recipe=recipe, fdr=0.3).recipe["filter"]["fdr"] == 0.3
    with pytest.raises(RecipeError, match="does not bound an FDR"):
        koxkit.select(X, y, recipe=Recipe(filter=PFER()), fdr=0.3)
    with pytest.raises(RecipeError, match="Did you mean 'paper'"):
        koxkit.select(X, y, recipe="papr")


def test_the_paper_recipe_is_the_papers():
    recipe = koxkit.select(*simulated(), recipe="paper").recipe
    assert recipe == Recipe().to_dict()
    assert (recipe["copies"], recipe["draws"], recipe["filter"]) == (1, 1, {"name": "knockoff+", "fdr": 0.2})
    assert recipe["sampler"] == {"name": "gaussian", "covariance": {"name": "auto"}, "construction": {"name": "equi"}}
    assert (recipe["statistic"]["name"], recipe["statistic"]["alpha"], recipe["statistic"]["cv"]) == ("lcd", "cv", 10)
