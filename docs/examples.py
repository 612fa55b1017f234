"""A MkDocs hook that has markdown-exec run a page's examples, in order, in an empty folder of their own.

The pages keep plain fences, so that they also read well as Markdown. CONTRIBUTING.md has the conventions.
"""

import os
import re
import shlex
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

MARKER = "<!-- The examples are run when the site is built. -->"
_BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
_FILE_NAME = re.compile(r"# (\S+\.(?:toml|py))\n")
_MADE = re.compile(r"\]\(made/([^)]+)\)")
_NO_OUTPUT = re.compile(r'<div class="result">\s*<div[^>]*><pre>(?:<[^>]*>|\s)*?</pre></div>\s*</div>')
_HIDDEN = "  # markdown-exec: hide"
_COLUMNS = 100
# Progress, and the second copy of each warning, are shown only if the command fails.
_QUIET = "set -e; exec 2>.messages; trap '[ $? = 0 ] || cat .messages' EXIT"
# A plugin that a page installs must stay out of the environment that builds the site.
_OWN_PACKAGES = (
    'export PIP_TARGET="$PWD/.packages" PYTHONPATH="$PWD/.packages" PIP_NO_DEPS=1 PIP_QUIET=1'
    " PIP_NO_BUILD_ISOLATION=0"  # by which pip means no isolation
)
_READ_PTH_FILES = "import os, site\nsite.addsitedir(os.path.dirname(__file__))\n"

_scratch = TemporaryDirectory()


def _folder(page: File) -> Path:
    return Path(_scratch.name, page.name)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Promise the files that the examples will have made by the time that the site is written."""
    _scratch.cleanup()
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    pd.set_option("display.width", _COLUMNS, "display.max_columns", None, "display.precision", 3)
    for page in files.documentation_pages():
        packages = _folder(page) / ".packages"
        packages.mkdir(parents=True)
        (packages / "sitecustomize.py").write_text(_READ_PTH_FILES)
        for name in set(_MADE.findall(page.content_string)):
            address = Path(page.src_uri).parent / "made" / page.name / name
            files.append(File.generated(config, address.as_posix(), abs_src_path=str(_folder(page) / name)))
    return files


def _executed(block: re.Match[str], page: File) -> str:
    language, code = block.groups()
    where = f'exec="on" workdir="{_folder(page)}"'
    shown = f'{where} source="block" result="text"'
    if named := _FILE_NAME.match(code):
        writing = f"printf %s {shlex.quote(code)} > {named[1]}"
        return f"{block[0]}\n\n```sh {where}\n{writing}\n```"
    if language == "sh":
        return f"```sh {shown}\n{_QUIET}; {_OWN_PACKAGES}{_HIDDEN}\n{code}```"
    # Assertions hold the prose to the results, and are of no use to the reader.
    checked = re.sub(r"^assert .*$", rf"\g<0>{_HIDDEN}", code, flags=re.MULTILINE)
    return f'```python {shown} session="{page.name}"\n{checked}```'


def on_page_markdown(text: str, page: Page, **_: Any) -> str:
    if MARKER not in text:
        return text
    linked = _MADE.sub(rf"](made/{page.file.name}/\1)", text)
    return _BLOCK.sub(lambda block: _executed(block, page.file), linked)


def on_page_content(html: str, **_: Any) -> str:
    return _NO_OUTPUT.sub("", html)
