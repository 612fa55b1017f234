from typing import ClassVar

import numpy as np
import pytest
from scipy import stats

import koxkit
from koxkit import Recipe
from koxkit.core import Statistic
from koxkit.errors import RecipeError
from koxkit.methods import Default
from koxkit.methods.knockoffs.knockoff_recipe import copies_drawn
from tests.helpers import in_full, simulated


class Chance(Statistic):
    """Scores at random. With `tied`, most columns score nothing, as in a lasso."""

    tied: bool = False
    versions: ClassVar[set] = set()

    def score(self, design, outcome, rng):
        self.versions.add(design.versions)
        scores = rng.random(design.X.shape[1])
        return np.where(self.tied & (scores < 0.8), 0.0, scores)


@pytest.mark.parametrize("tied", [False, True])
def test_a_null_feature_wins_as_often_as_the_filter_assumes(tied):
    recipe = Recipe(statistic=Chance(tied=tied), filter="e-values", copies=2, runners_up=3, draws=100)
    contrasts = recipe.run(*simulated(n=60, p=40), seed=0).contrasts
    assert Chance.versions == {6}
    assert np.mean(contrasts == 0) > 0.45
    assert stats.binomtest(int(np.sum(contrasts > 0)), np.count_nonzero(contrasts), 1 / 3).pvalue > 0.01


def test_the_report_counts_every_copy_and_refiltering_only_those_that_the_filter_does(tmp_path):
    result = koxkit.select(*simulated(), recipe=Default(draws=3), seed=0)
    assert (result.recipe["copies"], result.recipe["runners_up"]) == (7, 1)
    assert "3 draws of 8 knockoff copies" in " ".join(in_full(result).split())
    assert result.refilter(fdr=0.2).selected == result.selected != []


def test_a_part_that_takes_one_copy_is_refused_a_runner_up():
    class Single(Chance):
        supports = frozenset()

    with pytest.raises(RecipeError, match="does not support several copies"):
        Recipe(statistic=Single, runners_up=1)
    assert copies_drawn(Default(statistic=Single, copies=1).recipe_for(100, 10)) == 1
