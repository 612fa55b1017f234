"""What a validation found, with the ways to show and export it."""

import json
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from koxkit.core.results.validation import Assessment
from koxkit.report import terminal
from koxkit.report.exports import files_of, write_folder


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Assessment):
    """How well a model predicts patients who had no part in it. `koxkit.validate` and `Result.validate` make one.

    Attributes
    ----------
    result
        The run that was validated. Within one cohort it is the analysis of all the patients.
    sizes
        Within one cohort: how many features each fold selected.
    seed
        Of the folds and the bootstrap.

    Examples
    --------
    >>> import koxkit
    >>> found = koxkit.validate(*koxkit.datasets.load("whas500"), recipe="guided", seed=0)
    >>> list(found.table)
    ['measure', 'time', 'estimate', 'lower', 'upper']
    """

    def to_dict(self) -> dict[str, Any]:
        """The tables and the notes, as JSON holds them."""
        tables = {"table": self.table, "calibration": self.calibration, "frequencies": self.frequencies}
        tables["baseline_risk"] = self.baseline_risk
        if self.cohort is not None:
            tables["cohort"] = self.cohort
        rows = {name: json.loads(table.to_json(orient="records")) for name, table in tables.items()}
        return {
            "format": "koxkit-validation",
            "version": 1,
            **rows,
            "sizes": self.sizes,
            "seed": self.seed,
            "notes": self.notes,
        }

    def export(self, folder: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result's files, with a section on the validation in the report, and its tables and figures.

        Parameters
        ----------
        folder
            It is made if it does not exist.
        overwrite
            Whether to replace what is there. Otherwise that is an error.
        """
        write_folder(Path(folder), files_of(self.result, self), overwrite)

    def __repr__(self) -> str:
        return terminal.as_text(terminal.validation_view(self))
