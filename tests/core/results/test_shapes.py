"""A method may say what the evidence for each feature is, and only a trend has a direction."""

import json

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit.core import Findings, Method
from koxkit.errors import ComponentError, StoreError
from tests.helpers import survival

SHAPES = ["trend", "curve", "time", "interaction", ""]


def select(**fields):
    class Shaped(Method):
        """Selects all but the last feature, and gives each a rising effect."""

        name = "shaped"

        def select(self, cohort, level, rng):
            return Findings(np.arange(5) < 4, **{"evidence": -np.arange(5.0), "effects": np.ones(5)} | fields)

    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((80, 5)), columns=list("abcde")).assign(c=rng.choice(["F", "M"], 80))
    return koxkit.select(table, survival(np.zeros(80), rng), recipe=Shaped(), seed=0)


def test_only_a_trend_or_an_unnamed_shape_keeps_its_direction(tmp_path):
    select(shapes=np.array(SHAPES), sought=SHAPES[3::-1]).save(tmp_path / "result.json")
    result = koxkit.Result.load(tmp_path / "result.json")
    assert list(result.table) == ["feature", "selected", "statistic", "direction", "shape"]
    assert result.table["shape"].tolist() == SHAPES
    assert result.table["direction"].tolist() == ["higher hazard", "", "", "", "higher hazard"]
    assert result.details.signs == [1, 0, 0, 0, 1]
    assert result.details.codings[2] == {} != select().details.codings[2]
    assert result.details.sought == SHAPES[:4]


def test_a_method_that_gives_no_shapes_has_no_such_column_unless_it_is_its_own():
    assert "shape" not in select().table
    assert select(evidence={"shape": -np.arange(5.0)}).table["shape"].tolist() == [0, -1, -2, -3, -4]


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"shapes": SHAPES[:4]}, "one shape a feature: 5, not 4"),
        ({"shapes": "curve"}, "gave 'curve' as `shapes`"),
        ({"shapes": [None] * 5}, "has None in `shapes`"),
        ({"shapes": SHAPES, "sought": ["trend"]}, "has 'curve' in `shapes`. Give a list of 'trend', ''"),
        ({"sought": ["wiggle"]}, "has 'wiggle' in `sought`"),
        ({"shapes": SHAPES, "evidence": {"shape": np.ones(5)}}, "cannot call its evidence 'shape'"),
    ],
)
def test_wrong_shapes_are_refused(fields, complaint):
    with pytest.raises(ComponentError, match=complaint):
        select(**fields)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"shapes": SHAPES[:4]}, "'shapes' has 4 entries"),
        ({"shapes": ["wiggle"] * 5}, "at 'shapes.0'"),
        ({"sought": ["trend"]}, "the shape of 'b' was not sought"),
        ({"signs": [1, 1, 0, 0, 1]}, "sign of 'b'"),
        ({"codings": [{}, {"b": {"values": [], "effects": [0.0]}}, {}, {}, {}]}, "shape of 'b' has no direction"),
    ],
)
def test_damaged_shapes_are_refused(change, complaint, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(select(shapes=SHAPES).to_dict() | change))
    with pytest.raises(StoreError, match=complaint):
        koxkit.Result.load(tmp_path / "result.json")
