"""Exact knockoffs and conditionals for laws that are not Gaussian, and designs that have such laws."""

from koxkit.core import Component, hookimpl
from koxkit_exact.chains import Chain
from koxkit_exact.densities import Density
from koxkit_exact.designs import StateChain, TChain
from koxkit_exact.markov import Markov, MarkovConditional
from koxkit_exact.metro import Metro
from koxkit_exact.quadrature import MetroConditional

__all__ = ["Chain", "Density", "Markov", "MarkovConditional", "Metro", "MetroConditional", "StateChain", "TChain"]


@hookimpl
def koxkit_components() -> list[type[Component]]:
    return [Markov, MarkovConditional, Metro, MetroConditional, StateChain, TChain]
