"""Runs the examples of each page in order, in an empty folder that has only the files a reader would bring.

The pages that show their output are run when the site is built.
"""

import re
import shlex

import pytest

from tests import exports
from tests.helpers import ROOT, clinic

BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [*sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]
RUN_IN_THE_BUILD = "<!-- The examples are run when the site is built. -->"


def is_run_here(page):
    return BLOCK.search(page.read_text()) and RUN_IN_THE_BUILD not in page.read_text()


@pytest.mark.parametrize("page", [str(page.relative_to(ROOT)) for page in PAGES if is_run_here(page)])
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = clinic().rename(index="P{}".format)
    table.to_csv("cohort.csv", index=False)
    table.iloc[:, :5].to_csv("clinical.csv", index_label="patient")
    table.iloc[:, 5:].T.to_csv("genes.tsv", sep="\t", index_label="gene")

    exports.write_examples(tmp_path)

    names = {"__name__": "example"}
    for language, code in BLOCK.findall((ROOT / page).read_text()):
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif language == "toml":
            (tmp_path / re.match(r"# (\S+\.toml)\n", code)[1]).write_text(code)
        else:
            for program, *arguments in map(shlex.split, code.splitlines()):
                run = cli(*arguments)
                assert (program, run.code) == ("koxkit", 0), run.err
                assert "failed" not in run.out


def test_the_readme_runs_in_an_empty_folder_and_prints_what_it_shows(cli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    readme = (ROOT / "README.md").read_text()
    (_, command), (_, code) = BLOCK.findall(readme)
    run = cli(*shlex.split(command)[1:])
    assert run.code == 0
    assert (tmp_path / "results/report.html").exists()

    # The hazard ratios are sampled, and so can differ in a last digit between processors.
    shown = re.search(r"```text\n(.*?)```", readme, re.DOTALL)[1]
    assert re.sub(r"\d\.\d\d\b", "", run.out) == re.sub(r"\d\.\d\d\b", "", shown)
    exec(code, {})
    assert capsys.readouterr().out == f"{shown.splitlines()[1].split(', ')}\n"
