"""Finds components by kind and name, through pluggy and the entry-point group ``koxkit``."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint, entry_points
from threading import RLock
from typing import Any, TypeVar

import pluggy

from koxkit.errors import RecipeError, suggestion

FIRST_KINDS = ("method", "model", "sampler", "covariance", "construction", "statistic", "solver", "filter", "design")
KINDS = (*FIRST_KINDS, "conditional", "guide", "correction", "reader")
_REGISTERED = "register()"
# Used only to say what to install.
_FIRST_PARTY = {
    "sdp": ("construction", "koxkit-sdp"),
    "asdp": ("construction", "koxkit-sdp"),
    "markov": ("sampler", "koxkit-exact"),
    "metro": ("sampler", "koxkit-exact"),
    "gwas": ("method", "koxkit-genetics"),
    "loci": ("method", "koxkit-genetics"),
    "haplotypes": ("sampler", "koxkit-genetics"),
    "genome": ("design", "koxkit-genetics"),
    "torch": ("solver", "koxkit-torch"),
    "neural": ("statistic", "koxkit-torch"),
    "coxnet": ("solver", "koxkit-sksurv"),
    "forest": ("statistic", "koxkit-sksurv"),
    "boosting": ("statistic", "koxkit-sksurv"),
}

hookimpl = pluggy.HookimplMarker("koxkit")
"""Marks a plugin's ``koxkit_components()``, which returns its component classes."""

ComponentClass = type[Any]  # components look each other up here, so this file cannot import them
Class = TypeVar("Class", bound=ComponentClass)


class _Hooks:
    @pluggy.HookspecMarker("koxkit")
    def koxkit_components(self) -> Iterable[ComponentClass]:
        """The component classes that a plugin offers."""
        raise NotImplementedError


@dataclass
class Registry:
    claims: dict[tuple[str, str], dict[str, ComponentClass]] = field(default_factory=dict)
    """For each kind and name, the class that each provider offers."""
    broken: dict[str, str] = field(default_factory=dict)
    """The error of each plugin that did not load."""

    def discover(self) -> None:
        manager = pluggy.PluginManager("koxkit")
        manager.add_hookspecs(_Hooks)
        # Built-ins first, so that a plugin can use them while it is being imported.
        for point in sorted(entry_points(group="koxkit"), key=lambda point: (point.name != "koxkit", point.name)):
            provider = point.dist.name if point.dist else point.name
            try:
                self._claim(provider, _offered(point, manager))
            except (Exception, SystemExit) as error:
                self.broken[provider] = f"{type(error).__name__}: {error}"

    def _claim(self, provider: str, components: list[ComponentClass]) -> None:
        keys = list(map(_key, components))  # first, so that one bad class keeps the whole plugin out
        for key, component in zip(keys, components, strict=True):
            claims = self.claims.setdefault(key, {})
            if claims.get(provider, component) is component:
                claims[provider] = component
            else:
                claims[f"{provider} ({component.__name__})"] = component

    def names(self, kind: str | None) -> list[str]:
        return sorted(name for claimed, name in self.claims if kind in (claimed, None))

    def providers(self, components: Iterable[Any]) -> list[str]:
        """The packages that offer some components."""
        return [provider for component in components for provider in self.claims.get(_key(type(component)), {})]

    def find(self, kind: str | None, name: str) -> ComponentClass:
        kinds = KINDS if kind is None else [kind]
        claims = next((self.claims[each, name] for each in kinds if (each, name) in self.claims), {})
        what = f"{kind or 'component'} '{name}'"
        if len(claims) == 1:
            return next(iter(claims.values()))
        if claims:
            raise RecipeError(f"The {what} is claimed by both {' and '.join(claims)}. Uninstall one of them.")
        offered, plugin = _FIRST_PARTY.get(name, ("", ""))
        if plugin and kind in (offered, None) and plugin not in self.broken:
            raise RecipeError(
                f"The {what} comes from the plugin {plugin}, which is not installed. "
                f"In a clone of koxkit, run: pip install ./plugins/{plugin}"
            )
        faults = "".join(f" The plugin {plugin} failed to load ({error})." for plugin, error in self.broken.items())
        raise RecipeError(f"There is no {what}. {suggestion(name, self.names(kind))}{faults}")


def _offered(point: EntryPoint, manager: pluggy.PluginManager) -> list[ComponentClass]:
    plugin = point.load()
    manager.register(plugin)
    try:
        offers = manager.hook.koxkit_components()
    finally:
        manager.unregister(plugin)
    if not offers:
        raise TypeError(f"{point.value} has no @hookimpl koxkit_components() that returns classes")
    return [component for offer in offers for component in offer]


def _key(component: object) -> tuple[str, str]:
    kind = getattr(component, "kind", None)
    name = getattr(component, "name", None)
    if not isinstance(component, type) or kind not in KINDS or not name or not isinstance(name, str):
        raise RecipeError(f"{component!r} must be a subclass of one of the kinds in koxkit.core, with a name.")
    return str(kind), name


_lock = RLock()
_loaded: list[Registry] = []


def registry() -> Registry:
    with _lock:
        if not _loaded:
            _loaded.append(Registry())
            _loaded[0].discover()
        return _loaded[0]


def register(component: Class) -> Class:
    """Make a component class available by name in this process, with no packaging. Works as a decorator.

    Registering a name again replaces the class, so a notebook cell can be rerun.

    Parameters
    ----------
    component
        A subclass of one of the kinds.

    Returns
    -------
    type
        The same class.

    Examples
    --------
    >>> import koxkit
    >>> @register
    ... class Mine(koxkit.samplers.Gaussian):
    ...     name = "mine"
    >>> koxkit.Recipe(sampler="mine").sampler.name
    'mine'
    """
    key = _key(component)
    claims = registry().claims.setdefault(key, {})
    if others := [provider for provider in claims if provider != _REGISTERED]:
        raise RecipeError(f"{component.__name__} cannot take the {key[0]} name '{key[1]}' from {others[0]}. Rename it.")
    claims[_REGISTERED] = component
    return component
