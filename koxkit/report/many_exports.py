"""The folder that a run on many outcomes is exported as."""

import json
from contextlib import suppress
from pathlib import Path

from koxkit.core.results.many import Many, folders_of, many_to_plain, notes_of_many, read_many
from koxkit.errors import StoreError
from koxkit.report import many_views, pages
from koxkit.report.exports import file_names, files_of, write_folder
from koxkit.report.progress import progress
from koxkit.report.tables import as_csv
from koxkit.runtime.writing import check_free, write_atomically

INDEX = "many.json"
ALWAYS_WRITTEN = (INDEX, "report.html", "table.csv", "outcomes.csv", "shared.csv")
_HEAT_MAP = "figures/heat_map.pdf"
_OUTCOMES_NAMED = 12  # for each shared feature on the page


def _files(many: Many) -> dict[str, str | bytes]:
    from koxkit.report.many_plot import plot_many
    from koxkit.report.style import render

    figure = plot_many(many) if many.selected else None
    shared = many.shared
    page = pages.many_page(
        many,
        figure,
        headline=many_views.headline(many),
        outcomes=many_views.outcomes_text(many),
        links=[f"{folder}/report.html" for folder in folders_of(many).values()],
        shared=many_views.shared_text(many, _OUTCOMES_NAMED),
        notes=notes_of_many(many),
    )
    return {
        INDEX: json.dumps(many_to_plain(many, with_results=False), allow_nan=False) + "\n",
        "report.html": page,
        "table.csv": as_csv(many.table),
        "outcomes.csv": as_csv(many.outcomes),
        "shared.csv": as_csv(shared.assign(outcomes=["; ".join(names) for names in shared["outcomes"]])),
        **({_HEAT_MAP: render(figure, "pdf")} if figure else {}),
    }


def _earlier_files(folder: Path) -> dict[str, list[str]]:
    """List by their folders the files of the outcomes that were exported here before, if any were."""
    with suppress(StoreError):
        earlier = read_many(folder / INDEX)
        return {own: file_names(earlier.results[name]) for name, own in folders_of(earlier).items()}
    return {}


def _clear(folder: Path, names: list[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)
    for emptied in (folder / "figures", folder):
        with suppress(OSError):  # it holds something else
            emptied.rmdir()


def write_many(many: Many, folder: Path, overwrite: bool) -> None:
    """Write each outcome's files, and then the run's. Those of outcomes that a replaced run had are cleared away."""
    check_free([folder / name for name in ALWAYS_WRITTEN], overwrite)
    earlier = _earlier_files(folder) if overwrite else {}
    folders = folders_of(many)
    with progress("Drawing the outcomes' reports", len(folders)) as advance:
        for name, own in folders.items():
            write_folder(folder / own, files_of(many.results[name]), overwrite)
            advance()
    files = _files(many)
    write_atomically({folder / name: content for name, content in files.items()}, overwrite)
    for own in earlier.keys() - folders.values():
        _clear(folder / own, earlier[own])
    if earlier and _HEAT_MAP not in files:
        (folder / _HEAT_MAP).unlink(missing_ok=True)
