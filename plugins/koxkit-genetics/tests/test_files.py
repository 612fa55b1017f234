"""The readers, the filters, and the joining of several files."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from koxkit_genetics import Bed, Genome, Pgen
from koxkit_genetics.writing import variants_named, write_bed, write_pgen

import koxkit
from koxkit.core import DataFile
from koxkit.errors import DataError, RecipeError
from koxkit.testing import check

OUTCOME = {"id": "IID", "time": "years", "event": "event", "seed": 0}


@pytest.fixture
def folder(tmp_path):
    Genome(n=401, p=600, chromosomes=2, signals=1).write(tmp_path / "cohort", seed=0)
    return tmp_path / "cohort"


def scan(folder, join="chr*.bed", **options):
    return koxkit.select(folder / "people.tsv", join=folder / join, **{"recipe": "marginal"} | OUTCOME | options)


def calls_in(file):
    source = Bed().read(DataFile(file))
    return source.read(np.arange(len(source.names))).T.astype(np.int8), source


def people(count):
    return pd.DataFrame({"FID": 0, "IID": [f"P{k + 1}" for k in range(count)]})


@pytest.mark.parametrize("name", ["bed", "pgen"])
def test_a_reader_passes_its_check(name):
    assert check(name)


def test_the_bits_of_a_bed_file_are_read_as_plink_defines_them(tmp_path):
    (tmp_path / "a.bed").write_bytes(bytes([0x6C, 0x1B, 0x01, 0b11_10_01_00]))
    (tmp_path / "a.bim").write_text("chr7 rs1 0 1200 T C\n")
    (tmp_path / "a.fam").write_text("".join(f"0 {name} 0 0 1 -9\r\n" for name in ("007", "NA", "c", "d")))
    source = Bed().read(DataFile(tmp_path / "a.bed"))
    np.testing.assert_array_equal(source.read(np.array([0]))[:, 0], [2, np.nan, 1, 0])
    assert source.rows["IID"].tolist() == ["007", "NA", "c", "d"]
    assert source.about.iloc[0].tolist() == ["7", 1200, "T", "C", "rs1 (T)"]


@pytest.mark.skipif(not shutil.which("plink2"), reason="it needs plink2")
def test_what_plink2_converts_from_a_vcf_is_read_with_its_alleles(tmp_path):
    rows = ["1\t10\t.\tA\tG", "1\t20\trs2\tC\tT,G", "X\t30\trs3\tAT\tA"]
    calls = ["0/0\t0|1\t1/1", "1/2\t0/0\t0/1", "./.\t1/1\t0/1"]
    heading = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\tb\tc\n"
    lines = [f"{row}\t.\t.\t.\tGT\t{own}\n" for row, own in zip(rows, calls, strict=True)]
    (tmp_path / "a.vcf").write_text(heading + "".join(lines))
    subprocess.run(["plink2", "--vcf", "a.vcf", "--make-pgen", "vzs", "--out", "a"], cwd=tmp_path, check=True)
    with pytest.warns(UserWarning, match="over two alleles: 1|no ID of their own: 1"):
        source = Pgen().read(DataFile(tmp_path / "a.pgen"))
    assert source.names == ["1:10:A:G", "rs3"]
    np.testing.assert_array_equal(source.read(np.arange(2)).T, [[0, 1, 2], [np.nan, 2, 1]])


def without_last_line(file):
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:-1]))


DAMAGE = {
    "It has 30,298 bytes": lambda stem: stem.write_bytes(stem.read_bytes()[:-5]),
    "the 299 variants": lambda stem: without_last_line(stem.with_suffix(".bim")),
    "the 400 people": lambda stem: without_last_line(stem.with_suffix(".fam")),
    "fewer people than the 402": lambda stem: stem.with_suffix(".fam").write_text(
        stem.with_suffix(".fam").read_text() + "0 new 0 0 0 -9\n"
    ),
    "needs 'chr1.fam'": lambda stem: stem.with_suffix(".fam").unlink(),
    "'chr1.bim' is empty": lambda stem: stem.with_suffix(".bim").write_text(""),
    "Line 300 of 'chr1.bim' is cut short": lambda stem: stem.with_suffix(".bim").write_text(
        stem.with_suffix(".bim").read_text()[:-4]
    ),
    "The IID 'P1' is in": lambda stem: stem.with_suffix(".fam").write_text("1 P1 0 0 0 -9\n2 P1 0 0 0 -9\n"),
    "position of 'a' is 'far'": lambda stem: stem.with_suffix(".bim").write_text("1 a 0 far A G\n"),
}


@pytest.mark.parametrize("words", DAMAGE)
def test_a_damaged_set_is_refused(words, folder):
    DAMAGE[words](folder / "chr1.bed")
    with pytest.raises(DataError, match=f"chr1.bed: .*{words}"):
        scan(folder)


def test_a_fam_that_lacks_one_of_the_last_bytes_people_is_refused(tmp_path):
    Genome(n=403, p=300, signals=1).write(tmp_path / "a", seed=0)
    without_last_line(tmp_path / "a/chr1.fam")
    with pytest.raises(DataError, match="more people than the 402"):
        scan(tmp_path / "a")


def test_a_cut_or_mismatched_pgen_is_refused(folder):
    calls, source = calls_in(folder / "chr1.bed")
    file = folder / "a.pgen"
    write_pgen(file, people(401), variants_named(source.names, 1, source.about["position"]), [calls])
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(DataError, match="last variant cannot be read"):
        scan(folder, "a.pgen")
    without_last_line(folder / "a.psam")
    with pytest.raises(DataError, match="401 people and 300 variants, but the files beside it list 400 and 300"):
        scan(folder, "a.pgen")


@pytest.mark.parametrize("recipe", ["marginal", "hierarchical"])
def test_the_order_of_people_and_variants_and_the_format_change_nothing(recipe, folder):
    expected = scan(folder, recipe=recipe, fdr=0.2)
    rng = np.random.default_rng(0)
    calls, source = calls_in(folder / "chr2.bed")
    rows, columns = rng.permutation(401), rng.permutation(300)
    variants = variants_named(source.names, 2, source.about["position"]).iloc[columns]
    write_pgen(folder / "other.pgen", people(401).iloc[rows], variants, [calls[np.ix_(columns, rows)]])
    table = pd.read_csv(folder / "people.tsv", sep="\t").sample(frac=1, random_state=0)
    found = koxkit.select(table, join=[folder / "chr1.bed", folder / "other.pgen"], recipe=recipe, fdr=0.2, **OUTCOME)
    assert sorted(map(sorted, found.selected_members)) == sorted(map(sorted, expected.selected_members)) != []
    tables = [each.table.set_index("feature").loc[source.names] for each in (found, expected)]
    np.testing.assert_allclose(tables[0]["p_value"], tables[1]["p_value"], rtol=1e-3)
    assert tables[0]["position"].tolist() == tables[1]["position"].tolist() == source.about["position"].tolist()


def test_the_filters_count_in_the_people_who_are_analysed(folder):
    calls = calls_in(folder / "chr1.bed")[0][:40]
    calls[0] = 1
    calls[1] = np.arange(401) >= 380
    calls[2, :60] = -9
    calls[3] = np.arange(401) < 15
    calls[4, :6] = -9
    write_bed(folder / "a.bed", people(401), variants_named(map("v{}".format, range(40)), 1, np.arange(40)), [calls])
    table = pd.read_csv(folder / "people.tsv", sep="\t")[:385].assign(age=np.arange(385) % 7)
    result = koxkit.select(table, join=folder / "a.bed", recipe={"name": "gwas", "min_frequency": 0.02}, **OUTCOME)
    assert (
        "Of 40 variants, left out 1 with over 10% of calls missing, then 1 that do not vary, then 1 with under 10 "
        "copies of the rarer allele, then 1 with a frequency under 0.02."
    ) in result.notes
    assert any("does not test: 'age'" in note for note in result.notes)
    row = result.table.set_index("feature").loc["v4"]
    assert (row["called"], row["frequency"]) == (379, pytest.approx(calls[4, 6:385].mean() / 2))


def test_one_changed_call_changes_the_hash(folder):
    before = scan(folder).data_hash
    contents = bytearray((folder / "chr2.bed").read_bytes())
    contents[1000] ^= 0b10
    (folder / "chr2.bed").write_bytes(contents)
    assert scan(folder).data_hash != before


def test_other_recipes_load_the_variants_and_name_their_alleles(folder):
    result = scan(folder, "chr1.bed", recipe="cox-bh", include="snp1?")
    assert result.table.set_index("feature").loc["snp12", ["position", "counted_allele"]].tolist() == [48_000, "G"]
    assert any("loaded as a plain table" in note for note in result.notes)
    assert result.details.labels["snp12"] == "snp12 (G)"


def test_an_option_that_the_specialist_lacks_is_refused(folder):
    with pytest.raises(RecipeError, match="is 'gwas', which takes no 'model'"):
        scan(folder, model="additive")


@pytest.mark.parametrize("recipe", ["marginal", "hierarchical"])
@pytest.mark.parametrize("missing", ["drop", "median"])
def test_missing_calls_and_covariates_together(recipe, missing, tmp_path):
    Genome(n=400, p=50, signals=1, missing=0.02).write(tmp_path / "a", seed=0)
    table = pd.read_csv(tmp_path / "a/people.tsv", sep="\t").assign(age=np.r_[[np.nan] * 9, np.arange(391) % 13])
    result = koxkit.select(table, join=tmp_path / "a/chr1.bed", adjust="age", missing=missing, recipe=recipe, **OUTCOME)
    assert result.n_samples == (391 if missing == "drop" else 400)
    assert "'impute'" not in " ".join(result.notes)


def test_a_variant_that_the_events_lack_is_left_out(folder):
    calls = calls_in(folder / "chr1.bed")[0][:20]
    table = pd.read_csv(folder / "people.tsv", sep="\t").assign(event=np.arange(401) % 8 == 0)
    calls[3, :240:8] = -9
    write_bed(folder / "a.bed", people(401), variants_named(map("v{}".format, range(20)), 1, np.arange(20)), [calls])
    result = koxkit.select(table[::-1], join=folder / "a.bed", recipe="hierarchical", **OUTCOME)
    assert "Of 20 variants, left out 1 with that many missing in those with the event." in result.notes
    assert "v3" not in result.features


@pytest.mark.parametrize("heading", ["#FID\tIID", "#IID"])
def test_plinks_own_components_can_be_joined(heading, folder):
    rows = [
        f"{'0' + chr(9) if 'FID' in heading else ''}P{k + 1}\t{np.sin(k):.3f}\t{np.cos(k):.3f}\n" for k in range(401)
    ]
    (folder / "pca.eigenvec").write_text(f"{heading}\tPC1\tPC2\n" + "".join(rows))
    files = [folder / "pca.eigenvec", folder / "chr1.bed"]
    result = koxkit.select(folder / "people.tsv", join=files, adjust="PC*", recipe="marginal", **OUTCOME)
    assert result.n_samples == 401
    assert "Adjusted for 'PC1', 'PC2'." in result.notes


def test_a_match_on_the_wrong_column_of_ids_is_warned_of(folder):
    table = pd.read_csv(folder / "people.tsv", sep="\t")
    table["FID"] = table["IID"].to_numpy()[::-1]
    result = koxkit.select(table, join=folder / "chr1.bed", recipe="marginal", **OUTCOME | {"id": "FID"})
    assert any("'FID' was matched to the joined table's 'IID'" in note for note in result.notes)


def test_dosages_are_warned_of(folder):
    import pgenlib

    write_pgen(folder / "a.pgen", people(401), variants_named(["v"], 1, [1]), [np.zeros((1, 401), np.int8)])
    with pgenlib.PgenWriter(bytes(folder / "a.pgen"), 401, 1, False, dosage_present=True) as writer:
        writer.append_dosages(np.float32(np.arange(401) % 2 + 0.05))
    assert any("has dosages" in note for note in scan(folder, "a.pgen").notes)


def test_too_few_events_are_refused(folder):
    with pytest.raises(DataError, match="need 20 events, and there are 19"):
        scan(folder, event=np.arange(401) < 19)
