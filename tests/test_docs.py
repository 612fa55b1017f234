"""Runs the examples of each page in order, in an empty folder that has only the files a reader would bring."""

import doctest
import re
import shlex
import shutil
import subprocess
from importlib import import_module

import pytest

from tests import exports
from tests.helpers import PACKAGE, ROOT, clinic

BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("plugins/*/README.md"))]


def run_r(arguments):
    if not shutil.which("Rscript"):
        pytest.skip("This page needs R.")
    subprocess.run(["Rscript", *arguments], check=True)


@pytest.mark.parametrize("page", [str(page.relative_to(ROOT)) for page in PAGES if BLOCK.search(page.read_text())])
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
                if program == "Rscript":
                    run_r(arguments)
                    continue
                run = cli(*arguments)
                assert (program, run.code) == ("koxkit", 0), run.err
                assert "failed" not in run.out


def modules_with_examples():
    files = [path for path in PACKAGE.rglob("*.py") if ">>> " in path.read_text()]
    return sorted(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in files)


@pytest.mark.parametrize("name", modules_with_examples())
def test_the_examples_in_docstrings_run(name):
    failed, attempted = doctest.testmod(import_module(name))
    assert attempted > failed == 0
