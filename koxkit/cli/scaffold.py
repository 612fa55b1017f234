"""Writes a new plugin package from the templates beside this file."""

import keyword
import re
from pathlib import Path

from jinja2 import Environment, PackageLoader

from koxkit.core.registry import KINDS, registry
from koxkit.errors import RecipeError, StoreError, suggestion
from koxkit.storage.writing import write_atomically


def scaffold(name: str, kind: str, out: Path | None) -> tuple[Path, str]:
    """Returns the package's folder, and the component's name."""
    folder, name = out or Path(name), name.removeprefix("koxkit-")
    if kind not in KINDS:
        raise RecipeError(f"There is no kind '{kind}'. {suggestion(kind, KINDS)}")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise RecipeError(f"'{name}' cannot name a plugin. Use letters, digits and hyphens, starting with a letter.")
    if name in registry().names(kind):
        raise RecipeError(f"There is already a {kind} called '{name}'. Choose another name.")
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise StoreError(f"'{folder}' already exists. Choose another folder with --out.")
    words = re.split("[-_]", name)
    module, title = "_".join(["koxkit", *words]).lower(), "".join(word.capitalize() for word in words)
    if keyword.iskeyword(title) or title.lower() in (*KINDS, "covariates", "draw", "outcome", "problem", "floats"):
        title = f"My{title}"
    templates = Environment(loader=PackageLoader("koxkit.cli"), keep_trailing_newline=True)
    files = {"pyproject.toml": "pyproject.toml", "README.md": "README.md", f"src/{module}/__init__.py": f"{kind}.py"}
    files[f"tests/test_{module}.py"] = "test.py"
    values = {"name": name, "kind": kind, "module": module, "title": title}
    write_atomically(
        {folder / path: templates.get_template(f"{t}.jinja").render(values) for path, t in files.items()}, False
    )
    return folder, name
