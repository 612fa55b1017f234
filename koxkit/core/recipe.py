"""An earlier home of `koxkit.Recipe`, kept for programs that import it from here."""

from koxkit.api.recipe import Recipe

__all__ = ["Recipe"]
