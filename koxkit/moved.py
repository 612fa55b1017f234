"""Keeps the import paths of earlier releases working. Nothing in koxkit uses them."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, spec_from_loader
from types import ModuleType
from typing import Any

_PREFIX = "koxkit."
# These were packages. Each is now one module of public names, and Python looks for modules only within a package.
_PUBLIC_HOMES = ("cox", "filters", "models", "samplers", "statistics")
# A package took along every module that is not listed below.
_PACKAGES = {
    "bayes": "inference.bayes",
    "clinical": "analysis.clinical",
    "cox": "survival",
    "data.cohorts.hindsight": "data.building.leakage",
    "data.cohorts": "data.building",
    "data.tables": "data.reading",
    "filters": "methods.knockoffs.filters",
    "fitting": "survival.fitting",
    "methods.guided": "methods.conditional",
    "methods.modifiers": "inference.trial",
    "modelling": "covariates",
    "results": "core.results",
    "samplers": "methods.knockoffs.samplers",
    "statistics": "methods.knockoffs.statistics",
    "validation": "analysis.validation",
}
_MODULES = {
    "api.cross_validation": "api.selection",
    "api.folders": "report.exports",
    "bayes.cohorts": "inference.cohort_posterior",
    "bayes.draws": "core.posterior_sample",
    "bayes.model": "inference.bayes.posterior_model",
    "bayes.posterior_sample": "core.posterior_sample",
    "bayes.sampling": "inference.bayes.convergence",
    "bayes.sets": "inference.bayes.credible_sets",
    "cli.analysis": "cli.cohort_commands",
    "cli.options": "cli.flags",
    "cli.plugins": "cli.plugin_commands",
    "cli.studies": "cli.study_commands",
    "clinical.baseline": "analysis.clinical.description",
    "clinical.baseline_curves": "analysis.prediction.baseline_curves",
    "clinical.baseline_table": "analysis.clinical.description",
    "clinical.data_paragraph": "analysis.clinical.description",
    "clinical.effects": "inference.effects",
    "clinical.hazards": "analysis.clinical.hazard_checks",
    "clinical.model_inputs": "analysis.prediction.prediction_model",
    "clinical.observed": "data.observed",
    "clinical.prediction_model": "analysis.prediction.prediction_model",
    "clinical.preparation": "analysis.clinical.description",
    "clinical.refit": "inference.refit",
    "clinical.survival": "analysis.clinical.survival_curves",
    "clinical.variables": "data.observed",
    "core.clustering": "methods.knockoffs.feature_clusters",
    "core.collecting": "runtime.collecting",
    "core.contest": "methods.knockoffs.contrasts",
    "core.diagnostics": "methods.knockoffs.diagnostics",
    "core.documents": "data.documents",
    "core.editions": "core.code_identity",
    "core.models": "core.model_kind",
    "core.notes": "runtime.collecting",
    "core.recipe": "api.recipe",
    "core.registry": "runtime.registry",
    "core.resources": "runtime.resources",
    "core.result": "api.result",
    "core.runner": "methods.knockoffs.runner",
    "cox.baseline": "survival.baseline_hazard",
    "cox.cholesky": "survival.fitting.cholesky",
    "cox.curves": "survival.kaplan_meier",
    "cox.inference": "survival.unpenalised",
    "cox.jit": "runtime.compiling.jit",
    "cox.other_estimators": "survival.estimators",
    "cox.likelihood": "survival.fitting.tape_kernels",
    "cox.newton": "survival.fitting.proximal_newton",
    "cox.path": "survival.fitting.path",
    "cox.problem": "survival.fitting.problem",
    "cox.products": "survival.fitting.products",
    "cox.tape": "survival.fitting.tape",
    "cox.tuning": "survival.fitting.tuning",
    "data.cells": "data.reading.cells",
    "data.choice": "data.building.choice",
    "data.cohorts.completeness": "data.building.followup",
    "data.cohorts.gaps": "data.building.missing_values",
    "data.cohorts.hindsight.suspects": "data.building.leakage.measures",
    "data.cohorts.leakage.ends": "data.building.leakage.times",
    "data.cohorts.subsets": "data.building.encoding",
    "data.dates": "data.reading.dates",
    "data.delimited": "data.reading.delimited",
    "data.encoding": "data.building.encoding",
    "data.events": "data.building.events",
    "data.files": "data.reading.formats",
    "data.followup": "data.building.outcome_columns",
    "data.patients": "data.reading.ids",
    "data.redundancy": "data.building.redundancy",
    "data.table": "data.reading.table",
    "data.tables.files": "data.reading.formats",
    "data.tables.patients": "data.reading.ids",
    "data.variables": "data.building.variables",
    "filters.tally": "methods.knockoffs.filters.thresholds",
    "fitting.jit": "runtime.compiling.jit",
    "fitting.kernel_cache": "runtime.compiling.kernel_cache",
    "fitting.linking": "runtime.compiling.jit",
    "methods.analysis": "analysis.run",
    "methods.baselines": "methods.rivals.baselines",
    "methods.choosing": "analysis.choosing",
    "methods.design_wording": "inference.kinds.ordinary",
    "methods.gaps": "methods.missing_wording",
    "methods.global_test": "inference.global_test",
    "methods.guided.advice": "methods.conditional.guides.advice",
    "methods.guided.columns": "covariates.columns",
    "methods.guided.distillation": "methods.conditional.conditionals.least_squares",
    "methods.guided.guide": "methods.conditional.guides.sparse_bayes",
    "methods.guided.multiplicity": "methods.conditional.corrections",
    "methods.guided.propagation": "methods.conditional.guides.propagation",
    "methods.guided.saddlepoint": "survival.saddlepoint",
    "methods.guided.within_risk_sets": "methods.conditional.conditionals.within_risk_sets",
    "methods.knockoffs.clustering": "methods.knockoffs.feature_clusters",
    "methods.knockoffs.contest": "methods.knockoffs.contrasts",
    "methods.knockoffs.designs": "methods.knockoffs.augmented",
    "methods.knockoffs.method": "methods.knockoffs.knockoffs",
    "methods.knockoffs.player": "methods.knockoffs.runner",
    "methods.knockoffs.recipe": "methods.knockoffs.knockoff_recipe",
    "methods.linearity": "inference.linearity",
    "methods.misfit": "covariates.misfit",
    "methods.modifiers.findings": "inference.kinds.trial",
    "methods.modules.clustering": "methods.modules.coexpression",
    "methods.modules.cohort": "methods.modules.summarised",
    "methods.modules.method": "methods.modules.modules",
    "methods.modules.sets": "methods.modules.gene_sets",
    "methods.recipes": "methods.knockoffs.recipes",
    "methods.refiltering": "analysis.refiltering",
    "methods.rivals.dcrt": "methods.conditional.dcrt",
    "methods.signal": "inference.global_test",
    "modelling.curves": "covariates.splines",
    "modelling.subgroups": "covariates.hidden_groups",
    "models.additive_hazards": "models",
    "models.fine_gray": "models",
    "report.files": "report.exports",
    "report.league": "report.league_tables",
    "report.writing": "runtime.writing",
    "results.signal": "core.results.signal_wording",
    "storage": "runtime",
    "storage.documents": "data.documents",
    "storage.writing": "runtime.writing",
    "studies.baselines": "methods.rivals.baselines",
    "studies.methods": "studies.entries",
    "testing.designs": "testing.design_checks",
    "testing.filters": "testing.filter_checks",
    "testing.methods": "testing.method_checks",
    "testing.samplers": "testing.sampler_checks",
    "testing.solvers": "testing.solver_checks",
    "testing.statistics": "testing.statistic_checks",
    "validation.conjunction": "analysis.replication.conjunction",
    "validation.new_patients": "analysis.prediction.new_patients",
    "validation.replication": "analysis.replication.across_cohorts",
}


def _new_home(path: str) -> str | None:
    """Give the present name of a module that has moved. `path` is its earlier one, without the prefix."""
    if path in _MODULES:
        return _PREFIX + _MODULES[path]
    for package, home in _PACKAGES.items():
        if f"{path}.".startswith(f"{package}."):
            return _PREFIX + home + path.removeprefix(package)
    return None


class Forwarder:
    """A finder and loader by which an earlier path gives the very module that has moved.

    It must come first in ``sys.meta_path``, or a module of a moved package would be loaded again under its old name.
    """

    def find_spec(self, name: str, path: Sequence[str] | None = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        within = name.removeprefix(_PREFIX)
        if within in _PUBLIC_HOMES and (spec := PathFinder.find_spec(name, path)):
            spec.submodule_search_locations = []
            return spec
        home = _new_home(within)
        if home is None or find_spec(home) is None:
            return None
        return spec_from_loader(name, self, origin=home)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = import_module(str(module.__spec__.origin))
