import pandas as pd
import pytest

from koxkit.core import register
from koxkit.errors import RecipeError
from koxkit.methods import Marginal
from koxkit.report.league_tables import league_tables
from koxkit.studies import Study, StudyResults, league_study
from koxkit.studies.league import suite


def test_the_league_takes_names_and_files_and_shows_refusals(cli, tmp_path):
    (tmp_path / "mine.toml").write_text('name = "marginal"\nfdr = 0.05')
    run = cli("study", "league", "cox-bh", tmp_path / "mine.toml", "--replications", 1, "--jobs", 1, "--out", tmp_path)
    assert run.code == 0
    assert "needs 5 events for each" in run.out
    tables = league_tables(StudyResults(tmp_path).summary)
    assert list(tables["Standings"]["settings"]) == ["10", "18"]
    power = tables["Power"].set_index("setting")
    assert list(power.index) == list(suite())
    assert power.loc["wide", "cox-bh"] == "-" != power.loc["wide", "mine"]
    assert "<h2>Standings</h2>" in (tmp_path / "report.html").read_text()


def test_every_installed_method_that_needs_no_parameter_plays_by_default():
    @register
    class Newcomer(Marginal):
        pass

    @register
    class Demanding(Marginal):
        file: str

    playing = {each.label for each in league_study()._entrants}
    assert {"default", "posterior", "dcrt", "cox-bh", "stability", "Newcomer"} <= playing
    assert not {"Demanding", "modules"} & playing


def test_an_fdr_over_the_level_is_marked_and_counted():
    summary = pd.DataFrame({"design": ["a", "b"], "fdr": [0.31, 0.29], "fdr_se": 0.05, "power": [0.5, 0.7]})
    summary = summary.assign(method="m", guarantee="FDR", level=0.2, replications=9, agreement=1.0, seconds=1.0)
    tables = league_tables(summary)
    assert list(tables["FDR"]["m"]) == ["0.31 !", "0.29"]
    assert list(tables["Standings"].iloc[0][["over level", "worst FDR", "power"]]) == ["1", "0.31", "0.60"]


def test_each_setting_needs_a_label_of_its_own():
    with pytest.raises(RecipeError, match="2 settings"):
        Study(["ar1", "block"], {"m": "marginal"}, labels=["same", "same"])
