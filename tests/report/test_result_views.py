import numpy as np
import pandas as pd

import koxkit
from tests.helpers import in_full, survival

SCREEN = 24


def test_the_answer_comes_first_then_warnings_then_the_guarantee(cli):
    arguments = ["select", "--dataset", "whas500", "--recipe", "guided", "--fdr", 0.05, "--seed", 0]
    brief = cli(*arguments).out
    lines = brief.splitlines()
    assert len(lines) <= SCREEN
    selected = koxkit.select(*koxkit.datasets.load("whas500"), recipe="guided", fdr=0.05, seed=0).selected
    assert lines[0] == f"{len(selected)} of 16 features selected at FDR 0.05"
    assert "461 patients, 176 events, seed 0" in brief
    assert [name.split()[0] for name in lines[1].split(", ")] == selected
    assert {"age", "chf"} <= set(selected)
    assert lines[2].startswith("- Warning")
    assert brief.index("Guarantee:") < brief.index("p-value")
    assert "Read as categorical" not in brief
    assert "Read as categorical" in cli(*arguments, "--verbose").out


def test_a_long_selection_fits_one_screen_and_says_what_it_leaves_out():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((3000, 40))).add_prefix("x")
    y = survival(0.3 * X.sum(axis=1).to_numpy(), rng)
    X.iloc[:3, 0] = np.nan
    result = koxkit.select(X, y, recipe="cox-bh", seed=0)
    brief = " ".join(repr(result).split())
    assert len(result.selected) == 40
    assert len(repr(result).splitlines()) <= SCREEN
    assert "x29 and 10 more" in brief
    assert "33 more rows" in brief
    assert "missing values" in brief.partition("Not shown")[2]
    assert "x38, x39" in in_full(result)
