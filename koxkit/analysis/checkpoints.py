"""A folder of finished outcomes or blocks, from which a run resumes.

Each run has a folder of its own within it, named by a digest of its data, options, recipe and code. So nothing is
ever taken from a run that would have answered otherwise. Outcomes are results in their usual format.
"""

import json
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Any

from koxkit.core import Method
from koxkit.core.results.record import Record
from koxkit.core.results.stored import as_json, read_record, read_stored
from koxkit.errors import StoreError
from koxkit.methods.generic import plain_form
from koxkit.runtime.registry import registry
from koxkit.runtime.seeds import settle_seed
from koxkit.runtime.versions import source_digest, versions_of
from koxkit.runtime.writing import write_atomically

_FORMAT = "koxkit-run-store"
_VERSION = 1
_DIGITS = 24  # of a digest


def _digest(plain: Any) -> str:
    return sha256(json.dumps(plain, sort_keys=True, default=repr).encode()).hexdigest()[:_DIGITS]


def identity_of(method: Method) -> list[Any]:
    """List all of a method and its code that a run's answers depend on."""
    from koxkit.core.code_identity import code_identity, is_foreign, models_in  # which is slow to import

    of_plugins = [code_identity(each) for each in models_in(method) if is_foreign(type(each))]
    return [plain_form(method), source_digest(), of_plugins, versions_of(registry().providers([method]))]


class Checkpoints:
    """The finished pieces of one run, which is known by its `identity`. With no `store`, none are kept.

    Attributes
    ----------
    seed
        The user's; or else the one that the run drew when it was first begun.
    folder
        The run's own, or None.
    """

    def __init__(self, store: Path | None, identity: Any, seed: int | None) -> None:
        self.seed = settle_seed(seed)
        given = None if seed is None else self.seed
        self.folder = None if store is None else store / _digest([identity, given])
        if self.folder is None:
            return
        file = self.folder / "run.json"
        if file.exists():
            self.seed = read_stored(file, _FORMAT, _VERSION, lambda plain: int(plain["seed"]))
        else:
            text = json.dumps({"format": _FORMAT, "version": _VERSION, "seed": self.seed})
            write_atomically({file: text}, overwrite=False)

    def get(self, key: Any) -> Record | None:
        """Give a finished piece. One that is absent or damaged is to be done again."""
        if self.folder is not None:
            with suppress(StoreError):
                return read_record(self.folder / f"{_digest(key)}.json")
        return None

    def put(self, key: Any, record: Record) -> None:
        """Keep a finished piece."""
        if self.folder is not None:
            write_atomically({self.folder / f"{_digest(key)}.json": as_json(record)}, overwrite=True)
