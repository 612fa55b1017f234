"""What the scan and the fine-mapping found, as koxkit records it."""

from typing import Any

import numpy as np
import scipy

from koxkit.core import Cohort, GroupedFindings, ScanFindings, Tree, note
from koxkit_genetics.arrays import Floats, Ints
from koxkit_genetics.distant_twins import with_distant_twins
from koxkit_genetics.guide import Guide, guide_of
from koxkit_genetics.linkage import sampled, squared_correlations
from koxkit_genetics.mapping import LARGEST_P, held_by, innermost, sizes_of, tested_nodes
from koxkit_genetics.panel import Panel
from koxkit_genetics.peaks import GENOME_WIDE, LOCUS, loci_among
from koxkit_genetics.scan import minus_log10_p, scanned, two_sided
from koxkit_genetics.study import Prepared
from koxkit_genetics.windows import block_size

_MOST_PICTURED = 20  # loci
_MOST_AROUND = 500  # variants on either side of a locus's lead
_UNCLAIMED_Z = 6.0
_NAMED = 5
_COUNTED = "Each variant counted its ALT allele, which is the fifth column of a .bim file."
_OF_THE_SCAN = (
    "Each was tested in the people who have a call of it. Beyond a z score of 2, an allele under 5% got a saddlepoint "
    "tail, as did a commoner one beyond 4 unless the events were many."
)
_OF_THE_MAPPING = (
    "Each chromosome was cut into blocks of about {size} variants where linkage was weakest, and those were clustered "
    "by their correlations. Each variant and group was tested given the rest of its block, the linked variants around "
    "it and the covariates, with any missing call predicted from those variants. The outcome's residuals came from a "
    "Cox model of {count} variants. Only the innermost that passed were reported, and counted by the correction."
)
_TAGS = "a variant that tags an untyped cause counts as a true discovery"
_AT_RANDOM = "calls are missing at random, given the neighbouring calls"
_SADDLEPOINT = "Bi, Fritsche, Mukherjee, Kim and Lee (2020), American Journal of Human Genetics 107, 222-233"
_SOURCES = (
    "Liu, Katsevich, Janson and Ramdas (2022), Biometrika 109, 277-293",
    "Katsevich, Sabatti and Bogomolov (2023), JASA 118, 165-176",
)


def _pictured(panel: Panel, leads: Ints) -> list[dict[str, Any]]:
    """Give the strongest loci of some variants, which come strongest first, each with its linkage to its lead."""
    if not panel.is_mapped:
        return []
    loci = loci_among(panel.chromosomes[leads], panel.positions[leads])
    found = []
    for lead in leads[np.unique(loci, return_index=True)[1][:_MOST_PICTURED]]:
        near = panel.around(lead, _MOST_AROUND)
        near = near[np.abs(panel.positions[near] - panel.positions[lead]) <= LOCUS]
        counts = sampled(panel, near)
        linkage = squared_correlations(counts[near == lead], counts)[0].round(2).tolist()
        found.append({"lead": int(panel.features[lead]), "variants": panel.features[near].tolist(), "r2": linkage})
    return found


def _handling(cohort: Cohort, prepared: Prepared, own: str) -> str:
    return " ".join([*([_COUNTED] if cohort.streams else []), prepared.handling, own])


def of_scan(cohort: Cohort, prepared: Prepared, level: float) -> ScanFindings:
    """Scan a study, and select by Benjamini and Hochberg's rule."""
    panel = prepared.study.panel
    scan = scanned(prepared.study)
    p_values = two_sided(scan.z)
    leads = np.argsort(-np.abs(scan.z), kind="stable")[: np.sum(p_values <= GENOME_WIDE)]
    q_values = panel.by_feature(scipy.stats.false_discovery_control(p_values))
    evidence = {"minus_log10_p": minus_log10_p(scan.z), "p_value": p_values, "fitted": scan.fitted}
    return ScanFindings(
        q_values <= level,
        {name: panel.by_feature(values) for name, values in evidence.items()},
        panel.by_feature(scan.estimates),
        smallest_levels=q_values,
        handling=_handling(cohort, prepared, _OF_THE_SCAN),
        citations=[_SADDLEPOINT],
        diagnostics=prepared.diagnostics | {"loci": _pictured(panel, leads)},
        sought=["trend"],
        estimates=panel.by_feature(scan.estimates),
        errors=panel.by_feature(scan.errors),
        unit="per allele",
    )


def _warn_of_unclaimed(cohort: Cohort, panel: Panel, of_scan: Floats, guide: Guide, claimed: Ints) -> None:
    """Warn of the strong variants, in the scan or in the guide, that have none of the `claimed` near them."""
    sizes = np.abs(of_scan)
    sizes[guide.variants] = np.maximum(sizes[guide.variants], np.abs(guide.z))
    reach = block_size(panel)
    for variant in claimed:
        sizes[panel.around(variant, reach)] = 0.0
    strong = np.argsort(-sizes, kind="stable")[: np.sum(sizes > _UNCLAIMED_Z)]
    if names := [f"'{cohort.features[k]}'" for k in panel.features[strong]]:
        more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
        note(
            f"Warning: no discovery claims the strong signal at {', '.join(names[:_NAMED])}{more}. It may be linked "
            "to a distant discovery, or be mapped to the wrong place, or have too many twins to be told from."
        )


def of_mapping(cohort: Cohort, prepared: Prepared, level: float) -> GroupedFindings:
    """Fine-map a study. Of the groups, only those that some level would select are kept."""
    study = prepared.study
    panel = study.panel
    count = len(panel)
    scan = scanned(study)
    guide = guide_of(study, scan.z)
    nodes, levels = with_distant_twins(study, guide, tested_nodes(study, guide))
    is_kept = (levels < 1) | (np.arange(len(levels)) < count)
    nodes = nodes.only(is_kept)
    levels = levels[is_kept]
    selected = innermost(nodes.parents, levels <= level)
    leads = nodes.likeliest[selected]
    leads = leads[np.argsort(-np.abs(scan.z[leads]), kind="stable")]
    _warn_of_unclaimed(cohort, panel, scan.z, guide, held_by(nodes.parents, selected, count))

    order = np.r_[np.argsort(panel.features), count : len(levels)]
    likeliest = panel.features[nodes.likeliest[order]]
    others = sizes_of(nodes.parents, count)[count:] - 1
    correlations = [*[None] * count, *nodes.correlations[count:].round(4).tolist()]
    evidence = {
        "minus_log10_p": 0.0 - np.log10(nodes.p_values[order]),
        "p_value": nodes.p_values[order],
        "marginal_p_value": two_sided(scan.z[nodes.likeliest[order]]),
    }
    return GroupedFindings(
        selected[order],
        evidence,
        (nodes.z * (nodes.p_values <= LARGEST_P))[order[:count]],
        smallest_levels=levels[order],
        assumptions=[_TAGS] if cohort.gaps is None else [_TAGS, _AT_RANDOM],
        handling=_handling(cohort, prepared, _OF_THE_MAPPING.format(size=block_size(panel), count=len(guide.variants))),
        citations=_SOURCES,
        diagnostics=prepared.diagnostics | {"loci": _pictured(panel, leads)},
        sought=["trend"],
        tree=Tree(nodes.parents[order].tolist(), correlations, likeliest.tolist()),
        group_names=[f"{cohort.features[k]} + {more}" for k, more in zip(likeliest[count:], others, strict=True)],
        group_directions=["higher hazard" if z > 0 else "lower hazard" for z in nodes.z[count:]],
    )
