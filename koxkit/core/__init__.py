"""What a plugin is written against: the kinds of component, what they receive, and the registry."""

from koxkit.core.component import Component
from koxkit.core.conditional_kinds import Advice, Conditional, Correction, Evidence, FeatureLaw, Guide
from koxkit.core.exhibit import Exhibit
from koxkit.core.findings import GroupedFindings, ScanFindings
from koxkit.core.interfaces import Construction, Covariance, Design, Filter, Sampler, Solver, Statistic
from koxkit.core.method_kind import AnyModelMethod, Method
from koxkit.core.model_kind import Model
from koxkit.core.reader_kind import Reader
from koxkit.core.records import (
    Augmented,
    Draw,
    Findings,
    Fitted,
    FittedInStrips,
    LowRank,
    Scores,
    Selection,
    Simulation,
    Strip,
)
from koxkit.core.results.tree import Tree
from koxkit.core.specialist import Specialist
from koxkit.data.cohort import Cohort, Covariates, Law
from koxkit.data.outcome import Outcome
from koxkit.data.reading.datafile import DataFile
from koxkit.data.source import Source, SourcePart, Survey
from koxkit.runtime.blockwise import blockwise
from koxkit.runtime.collecting import note
from koxkit.runtime.registry import hookimpl, register
from koxkit.survival.fitting.loss import Loss
from koxkit.survival.fitting.partial_likelihood import PartialLikelihood

__all__ = [
    "Advice",
    "AnyModelMethod",
    "Augmented",
    "Cohort",
    "Component",
    "Conditional",
    "Construction",
    "Correction",
    "Covariance",
    "Covariates",
    "DataFile",
    "Design",
    "Draw",
    "Evidence",
    "Exhibit",
    "FeatureLaw",
    "Filter",
    "Findings",
    "Fitted",
    "FittedInStrips",
    "GroupedFindings",
    "Guide",
    "Law",
    "Loss",
    "LowRank",
    "Method",
    "Model",
    "Outcome",
    "PartialLikelihood",
    "Reader",
    "Sampler",
    "ScanFindings",
    "Scores",
    "Selection",
    "Simulation",
    "Solver",
    "Source",
    "SourcePart",
    "Specialist",
    "Statistic",
    "Strip",
    "Survey",
    "Tree",
    "blockwise",
    "hookimpl",
    "note",
    "register",
]
