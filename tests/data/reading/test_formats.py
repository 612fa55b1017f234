import gzip
import json
import zipfile

import anndata
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
from scipy import sparse

from koxkit.data.reading.formats import read_file
from koxkit.errors import DataError
from tests import exports
from tests.exports import GENES, codes, patients, read
from tests.helpers import ROOT

TABLE = patients()
CLEAN = read(TABLE)
CLINICAL = TABLE.drop(columns=GENES)


def assert_clean(cohort):
    assert (cohort.features, cohort.digest()) == (CLEAN.features, CLEAN.digest())


def annotated(values):
    return anndata.AnnData(values, CLINICAL.set_axis(codes()), pd.DataFrame(index=GENES))


def zipped(path, **members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)


WRITERS = {
    "a.rds": lambda path: rdata.write_rds(path, TABLE.astype({"stage": "category"})),
    "a.RData": lambda path: rdata.write_rda(path, {"other": TABLE[GENES], "cohort": TABLE, "seed": np.arange(3.0)}),
    "a.h5ad": lambda path: annotated(sparse.csr_matrix(TABLE[GENES].to_numpy())).write_h5ad(path),
    "a.zip": lambda path: zipped(path, **{"x/a.csv": TABLE.to_csv(index=False), "README": "", "__MACOSX/._a.csv": ""}),
    "a.txt": lambda path: path.write_text(exports.series_matrix(CLINICAL, TABLE[GENES])),
    "resaved.txt": lambda path: path.write_text(
        exports.series_matrix(CLINICAL, TABLE[GENES]).replace("\n", " \r"), encoding="utf-16"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_containers_read_as_the_table_and_damaged_ones_are_refused(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    cohort = read(path)
    assert sorted(cohort.features) == sorted(CLEAN.features)
    order = [cohort.columns.index(column) for column in CLEAN.columns]
    assert np.array_equal(cohort.covariates.values[:, order], CLEAN.covariates.values)
    assert np.array_equal(cohort.outcome.structured(), CLEAN.outcome.structured())
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10])
    with pytest.raises(DataError):
        read(path)


def test_anndata_in_memory_alone_or_joined_by_its_names():
    assert_clean(read(annotated(TABLE[GENES].to_numpy())))
    genes = anndata.AnnData(TABLE[GENES].set_axis(codes())[::-1])
    assert_clean(read(CLINICAL.assign(patient=codes()), join=genes))


def test_a_zip_of_two_tables_names_them(tmp_path):
    zipped(tmp_path / "a.zip", **{"a.csv": "x", "b.csv": "y"})
    with pytest.raises(DataError, match=r"'a\.csv', 'b\.csv'"):
        read(tmp_path / "a.zip")


@pytest.mark.parametrize(
    ("ending", "shown", "per_day"),
    [("dta", "%td", 1), ("dta", "%tdDD/NN/CCYY", 1), ("dta", "%dM_d,_CY", 1), ("dta", "%tcDDmonCCYY_HH:MM", 864e5),
     ("xpt", "DATE11.", 1), ("xpt", "DDMMYYP10.", 1), ("xpt", "E8601DA.", 1), ("xpt", "WORDDATE18.", 1),
     ("xpt", "DATETIME22.", 86_400), ("sav", "MOYR8", 86_400)],
)  # fmt: skip
def test_any_date_format_marks_dates(ending, shown, per_day, tmp_path):
    began = (150_000 if ending == "sav" else 20_000) + np.random.default_rng(0).integers(900, size=150)
    table = TABLE.assign(began=1.0 * began * per_day, ended=(began + TABLE["time"]) * per_day)
    write = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}[ending]
    write(table, str(path := tmp_path / f"a.{ending}"), variable_format={"began": shown, "ended": shown})
    cohort = read(path)
    assert_clean(cohort)
    assert "Warning: left out 1 column measured after baseline: 'ended'" in str(cohort.notes)
    assert_clean(read(path, time=None, start="began", end="ended", exclude="time"))
    assert np.ptp(read(path, include="began").covariates.values) == np.ptp(began)


@pytest.mark.parametrize(
    "options", [{"missing_values": 9}, {"missing_in": {"grade": 9}}, {"missing_values": "not recorded"}]
)
def test_a_labelled_value_can_be_declared_missing(options, tmp_path):
    grade = np.resize([1.0, 2, 2, 1, 9], 150)
    labels = {"grade": {1: "low", 2: "high", 9: "Not recorded"}}
    pyreadstat.write_sav(CLINICAL.assign(grade=grade), str(tmp_path / "a.sav"), variable_value_labels=labels)
    assert np.array_equal(read(tmp_path / "a.sav", **options).gaps[:, -1], grade == 9)


@pytest.mark.parametrize(("cell", "column"), [("H9", "g1"), ("F9", "stage")])
def test_an_excel_error_is_refused_where_it_stands(cell, column, tmp_path):
    TABLE.to_excel(path := tmp_path / "a.xlsx", index=False, startrow=1, startcol=1)
    book = openpyxl.load_workbook(path)
    book.active[cell] = "#REF!"
    book.save(path)
    with pytest.raises(DataError, match=rf"Column '{column}', row 7 \(line 9 of the file\): '#REF!' is an Excel error"):
        read(path)
    assert "Imputed 1 missing value" in str(read(path, missing_values="#REF!").notes)


def test_gene_names_that_excel_made_dates_are_pointed_out(tmp_path):
    TABLE.rename(columns={"g1": pd.Timestamp("2020-09-02"), "g2": "1-Mar"}).to_excel(tmp_path / "a.xlsx", index=False)
    assert "into dates: '2020-09-02 00:00:00', '1-Mar'" in str(read(tmp_path / "a.xlsx").notes)


EXAMPLES = {
    "data_clinical_patient.txt --time OS_MONTHS --event OS_STATUS --join data_mrna_seq.txt --samples *-01": {
        "AGE",
        "STAGE",
    },
    "clinical.tsv --where treatment_type=Radiation* --event vital_status --time days_to_death "
    "--censor-time days_to_last_follow_up --exclude treatment_or_therapy": {"age", "sex", "stage"},
    "adtte.xpt --where PARAMCD=OS --time AVAL --event CNSR --event-value 0 --id USUBJID --join adsl.xpt": {
        "AGE",
        "SEX",
    },
}


@pytest.mark.parametrize("command", EXAMPLES, ids=lambda command: command.split()[0])
def test_the_worked_examples_give_the_right_analysis(command, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exports.write_examples(tmp_path)
    result = json.loads(cli("select", *command.split(), "--seed", 0, "--json").out)
    assert (result["n_samples"], result["n_events"]) == (150, TABLE["event"].sum())
    assert set(result["features"]) == {*EXAMPLES[command], *GENES}
    assert "g0" in result["selected"]


R_FILES = ROOT / "tests/oracles/r"


@pytest.mark.parametrize("name", ["scaled.rds", "surv.rds", "missing_level.rds", "workspace.RData"])
def test_r_frames_with_matrices_missing_levels_or_company_are_read(name):
    table = read_file(R_FILES / name, expected=["time", "event"]).frame
    written = pd.read_csv(R_FILES / f"{name}.csv")
    pd.testing.assert_frame_equal(table.astype(written.dtypes), written, check_column_type=False)


def test_a_sas_format_of_the_users_own_is_no_date(tmp_path):
    formats = {"age": "DTYPE.", "seen": "DTDATE9."}
    pyreadstat.write_xport(TABLE.assign(seen=1e9 + 1e6 * TABLE["g1"]), str(tmp_path / "a.xpt"), variable_format=formats)
    assert read(tmp_path / "a.xpt").features == CLEAN.features


@pytest.mark.parametrize(("ending", "shown"), [("sav", "TIME8"), ("sav", "DTIME11"), ("xpt", "TIME8.")])
def test_a_duration_is_a_number_of_seconds(tmp_path, ending, shown):
    table = TABLE.assign(time=TABLE["time"] * 3600, age=TABLE["age"] * 60)
    write = pyreadstat.write_sav if ending == "sav" else pyreadstat.write_xport
    write(table, str(tmp_path / f"a.{ending}"), variable_format={"time": shown, "age": shown})
    cohort = read(tmp_path / f"a.{ending}")
    np.testing.assert_array_equal(cohort.outcome.time, table["time"])
    assert cohort.features == CLEAN.features
    assert "Read as numbers of seconds: 'time', 'age'." in cohort.notes


def test_a_portable_spss_file_is_read_whatever_encoding_is_given(tmp_path):
    pyreadstat.write_por(TABLE.rename(columns=str.upper), str(tmp_path / "a.por"))
    assert len(read(tmp_path / "a.por", encoding="cp1252").features) == len(CLEAN.features)


@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}])
def test_a_frame_and_its_exact_csv_have_one_hash(tmp_path, style):
    table = TABLE.assign(g1=np.random.default_rng(0).standard_normal(len(TABLE)))
    table.to_csv(tmp_path / "a.csv", index=False, **style)
    assert read(tmp_path / "a.csv").digest() == read(table).digest()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.txt", b"##fileformat=VCFv4.2\n#CHROM\tPOS\n1\t2\n", "a VCF file .* plink2 --vcf"),
        ("a.vcf.gz", gzip.compress(b"##fileformat=VCFv4.2\n"), "a VCF file"),
        ("a.bed", b"\x6c\x1b\x01\x00\xff", r"a PLINK \.bed file .* plink2 --bfile"),
    ],
    ids=["vcf", "gzipped", "bed"],
)
def test_genotype_files_are_named_with_a_way_to_convert_them(tmp_path, name, content, words, without_plink_readers):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(DataError, match=words):
        read(TABLE.assign(patient=codes()), id="patient", join=tmp_path / name)
