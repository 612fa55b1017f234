"""An earlier home of `koxkit.Result`, kept for programs that import it from here."""

from koxkit.api.result import Result

__all__ = ["Result"]
