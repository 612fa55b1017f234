"""Labels, units and the unit of time, from the user or from the file, reach the tables and the axes."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import koxkit
from koxkit import report
from koxkit.data.preparation import prepare
from koxkit.errors import DataError
from tests.helpers import HOSTILE, clinic

OUTCOME = {"time": "time", "event": "event"}


def naming(source, **options):
    return prepare(source, None, OUTCOME | options).reading.naming


def test_a_stata_files_labels_are_kept_and_the_users_replace_them(tmp_path):
    labels = {"age": "Age (years)", "gene0": "TP53", "time": "Follow-up, in months"}
    clinic().drop(columns="région").to_stata(tmp_path / "a.dta", write_index=False, variable_labels=labels)
    found = naming(tmp_path / "a.dta", labels={"GENE0": "p53"})
    assert (dict(found.labels), found.time_unit) == ({"age": "Age (years)", "gene0": "p53"}, "months")


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_labels_of_an_r_data_frame_are_kept(tmp_path):
    saving = "d <- survival::veteran; attr(d$karno, 'label') <- 'Karnofsky'; saveRDS(d, 'a.rds')"
    subprocess.run(["Rscript", "-e", saving], cwd=tmp_path, check=True)
    assert naming(tmp_path / "a.rds", event="status").labels == (("karno", "Karnofsky"),)


def test_the_unit_of_time_is_the_users_or_the_columns_and_dates_count_in_days():
    table = clinic()
    assert naming(table).time_unit == ""
    assert naming(table, time_unit="cycles").time_unit == "cycles"
    assert naming(table.rename(columns={"time": "OS_MONTHS"}), time="OS_MONTHS").time_unit == "months"
    start = pd.Timestamp("2020-01-01")
    dated = table.assign(start=start, time=start + pd.to_timedelta(np.ceil(table["time"]), "D"))
    assert naming(dated, start="start").time_unit == "days"
    with pytest.raises(DataError, match=r"counts in days, and .* converts nothing"):
        naming(dated, start="start", time_unit="years")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"units": {"agee": 10}}, "Did you mean 'age'"),
        ({"units": {"age": 0}}, "'age' has 0. Give a positive number"),
        ({"units": {"age": "decade"}}, "'age' has 'decade'"),
        ({"units": {"stage": 2}}, "categorical, so it has no unit"),
        ({"units": {"gene0": "doubling"}}, r"Column 'gene0', the row with index \d+: '-.*' is negative"),
        ({"units": ["age"]}, "takes a dict"),
        ({"labels": {"age": 3}}, "The label of 'age' is 3"),
        ({"labels": {"weight": "kg"}}, "no column 'weight'"),
    ],
)
def test_a_mistaken_unit_or_label_is_named(options, words):
    with pytest.raises(DataError, match=words):
        naming(clinic(), **options)


def test_a_unit_changes_the_effects_and_no_selection():
    plain, tens = (
        koxkit.select(clinic(300), **OUTCOME, recipe="guided", effects=True, seed=0, units=units)
        for units in (None, {"gene0": 10})
    )
    assert tens.table.equals(plain.table)
    one, other = (result.effects.set_index("feature").loc["gene0"] for result in (plain, tens))
    assert other["unit"] == 10
    assert np.log(other["hazard_ratio"]) / 10 == pytest.approx(np.log(one["hazard_ratio"]) / one["unit"])


def test_labels_reach_every_table_and_axis_and_stay_text(cli, tmp_path):
    clinic(300).to_csv(tmp_path / "c.csv", index=False)
    label = " ".join(HOSTILE[::-1])
    flags = ["--time", "time", "--event", "event", "--recipe", "guided", "--seed", 0, "--units", "gene0=2,age=10"]
    run = cli(
        "select", tmp_path / "c.csv", *flags, "--labels", f"gene0={label}", "--time-unit", "$wk", "--out", tmp_path
    )
    assert "per 2" in run.out
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page
    assert page.count("&lt;script&gt;") >= 5
    for name in ("table", "effects", "regression", "baseline", "proportional_hazards", "table_1", "table_2"):
        assert f"'{label}" in pd.read_csv(tmp_path / f"{name}.csv").to_numpy()
    assert set(pd.read_csv(tmp_path / "survival.csv")["time_unit"]) == {"$wk"}
    result = koxkit.Result.load(tmp_path)
    assert report.plot_survival(result).axes[0].get_xlabel() == r"Time (\$wk)"
    assert report.plot_effects(result).axes[0].get_yticklabels()[0].get_text().startswith("=1+1")


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("os_5year", ""),
        ("surv_10_years", ""),
        ("Five-year overall survival time", ""),
        ("Survival time (90-day mortality study)", ""),
        ("Days alive / 30.4", ""),
        ("Days to death within 5 years", "days"),
        ("t2_months", "months"),
    ],
)
def test_a_horizon_or_a_formula_is_no_unit_of_time(text, unit):
    labelled = clinic()
    labelled.attrs["labels"] = {"time": text}
    assert naming(labelled).time_unit == unit
    assert naming(clinic().rename(columns={"time": text}), time=text).time_unit == unit


def test_columns_that_share_a_label_keep_their_names_beside_it():
    found = naming(clinic(), labels={"gene0": "Receptor", "gene1": "Receptor", "gene2": "age"})
    assert dict(found.labels) == {"gene0": "Receptor [gene0]", "gene1": "Receptor [gene1]", "gene2": "age [gene2]"}
