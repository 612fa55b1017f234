"""The scan of PLINK's files against plink2 and R, its tails, and its time and that of `hierarchical`.

python -m benchmarks.genetics [agreement] [tails] [speed] [million]

It needs `make haplotypes`, plink2, and R with survival. The large files are kept in benchmarks/runs/genetics.
"""

import json
import subprocess
import sys
import tarfile
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
from koxkit_genetics import Bed, Pgen
from koxkit_genetics.writing import variants_named, write_bed
from scipy import special

import koxkit
from benchmarks.common import RUNS, elsewhere, machine, publish, replicated, table
from benchmarks.genome_files import Layout, written
from benchmarks.loci import scores
from benchmarks.peers import genetics as timed_run
from koxkit.core import DataFile

_PAGE = "genetics.md"
_EXAMPLE = RUNS / "bolt/usr/share/doc/bolt-lmm/examples/examples.tar.xz"
_COMPARED = 2000  # common variants
_COXPH = """
library(survival)
table <- read.csv(commandArgs(TRUE)[1])
for (name in grep("^v", names(table), value = TRUE)) {
    null <- coxph(Surv(time, event) ~ age, table)
    fit <- coxph(Surv(time, event) ~ table[[name]] + age, table)
    score <- coxph(Surv(time, event) ~ table[[name]] + age, table, init = c(0, coef(null)), iter.max = 0)$score
    cat(score, coef(summary(fit))[1, c(1, 5)], "\\n")
}
"""
_TAIL_PEOPLE = 10_000
_TAIL_VARIANTS = 40_000
_TAIL_RUNS = 25
_CARRIERS = 20
_EVENTS = 0.01
_THREADS = 2
_FULL = Layout(50_000, 22, (1000, 5546, 1), 40, events=0.1)
_SIZES = {
    "5,000 x 100,000": _FULL._replace(people=5000, signals=4),
    "50,000 x 10,000": _FULL._replace(chromosomes=2, variants=(1000, 6000, 1), signals=4),
    "50,000 x 100,000": _FULL,
}
_BIOBANK_CELLS = 400_000 * 600_000


def _plink2(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run(["plink2", *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - start


def _beside_plink2(stem: Path, scan: pd.DataFrame) -> str:
    _plink2("--bfile", stem, "--export", "Av", "--freq", "--make-pgen", "--out", stem.with_name("out"))
    theirs = pd.read_csv(stem.with_name("out.traw"), sep="\t")
    differing = 0
    for reader, file in ((Bed(), stem.with_suffix(".bed")), (Pgen(), stem.with_name("out.pgen"))):
        source = reader.read(DataFile(file))
        assert source.about is not None
        counts = 2 - source.read(np.arange(len(source.names))).T  # as plink2 exports the other allele's
        differing += np.sum(np.nan_to_num(counts, nan=-1) != theirs.iloc[:, 6:].fillna(-1).to_numpy())
        differing += np.sum(
            source.about[["other_allele", "counted_allele"]].to_numpy() != theirs[["COUNTED", "ALT"]].to_numpy()
        )
    frequencies = pd.read_csv(stem.with_name("out.afreq"), sep="\t", index_col="ID")["ALT_FREQS"]
    gap = (scan["frequency"] - frequencies).abs().max()
    return (
        f"Of the {counts.size:,} calls and the alleles, read both as .bed and as .pgen, {differing:,} differ from "
        f"plink2's. The frequencies differ by at most {gap:.0e}."
    )


def _beside_coxph(stem: Path, people: pd.DataFrame, scan: pd.DataFrame) -> str:
    source = Bed().read(DataFile(stem.with_suffix(".bed")))
    common = scan[((scan["frequency"] - 0.5).abs() <= 0.45) & (scan["called"] == len(people))]
    chosen = pd.concat(
        [common.head(_COMPARED // 4), common.iloc[_COMPARED // 4 :].sample(_COMPARED * 3 // 4, random_state=0)]
    )
    columns = np.flatnonzero(pd.Index(source.names).isin(chosen.index))
    ours = scan.loc[[source.names[k] for k in columns.tolist()]]
    counts = pd.DataFrame(source.read(columns)).add_prefix("v")
    pd.concat([people, counts], axis=1).to_csv(stem.with_name("r.csv"), index=False)
    said = subprocess.run(
        ["Rscript", "-e", _COXPH, stem.with_name("r.csv")], check=True, capture_output=True, text=True
    )
    statistics, coef, of_wald = np.loadtxt(said.stdout.splitlines()).T
    z = -special.ndtri(ours["p_value"] / 2)
    gaps = np.abs(z - np.sqrt(statistics))
    return (
        f"For {len(ours):,} common variants, the {_COMPARED // 4} strongest among them, z is within 0.02 of that of "
        f"`coxph`'s score test in {np.mean(gaps < 0.02):.1%}. The largest gap, where the saddlepoint takes over, is "
        f"{gaps.max():.2f}; and from its Wald test, {np.abs(z + special.ndtri(of_wald / 2)).max():.2f}. The log hazard "
        f"ratios differ by at most {(np.abs(ours['coefficient'] - coef) / ours['standard_error']).max():.2f} standard "
        "errors."
    )


def agreement() -> None:
    with TemporaryDirectory() as folder, tarfile.open(_EXAMPLE) as archive:
        archive.extractall(folder, filter="data")
        stem = next(Path(folder).rglob("EUR_subset.bed")).with_suffix("")
        rng = np.random.default_rng(0)
        people = Bed().read(DataFile(stem.with_suffix(".bed"))).rows.copy()
        people["age"] = rng.normal(60, 8, len(people))
        onset = rng.exponential(np.exp(-(people["age"] - 60) / 15))
        people = people.assign(time=onset.clip(max=1.2).round(2) + 0.01, event=(onset < 1.2).astype(int))
        options: dict[str, Any] = {"id": "IID", "time": "time", "event": "event", "adjust": "age", "seed": 0}
        recipe = {"name": "gwas", "components": 0, "min_count": 1}
        result = koxkit.select(people, join=stem.with_suffix(".bed"), recipe=recipe, **options)
        scan = result.table.set_index("feature")
        publish(_PAGE, "agreement", f"{_beside_plink2(stem, scan)} {_beside_coxph(stem, people, scan)}")


def _rare_scan(replication: int, is_uneven: bool) -> list[int]:
    """Count the null variants under three p-values. If `is_uneven`, all carriers are in the riskier third."""
    rng = np.random.default_rng([replication, is_uneven])
    is_risky = np.arange(_TAIL_PEOPLE) < _TAIL_PEOPLE // 3
    age = rng.standard_normal(_TAIL_PEOPLE)
    onset = rng.exponential(np.exp(-0.5 * age - 1.5 * is_risky * is_uneven))
    end = rng.uniform(0.5, 1.5, _TAIL_PEOPLE)
    end *= np.quantile(onset / end, _EVENTS)
    people = pd.DataFrame({"IID": [f"P{k}" for k in range(_TAIL_PEOPLE)], "age": age, "PC1": is_risky * 1.0})
    people = people.assign(time=np.minimum(onset, end), event=onset <= end)

    def block(_: int) -> Any:
        calls = np.zeros((1000, _TAIL_PEOPLE), dtype=np.int8)
        for own in calls:
            own[rng.choice(is_risky.sum() if is_uneven else _TAIL_PEOPLE, _CARRIERS, replace=False)] = 1
        return calls

    numbers = np.arange(_TAIL_VARIANTS)
    with TemporaryDirectory() as folder:
        file = Path(folder, "rare.bed")
        variants = variants_named(map("rs{}".format, numbers), 1, numbers + 1)
        write_bed(file, people.assign(FID=0), variants, map(block, numbers[::1000]))
        options: dict[str, Any] = {"id": "IID", "time": "time", "event": "event", "adjust": ["age", "PC1"]}
        p_values = koxkit.select(people, join=file, recipe="marginal", seed=0, **options).table["p_value"]
    return [int((p_values <= level).sum()) for level in (1e-3, 1e-4, 1e-5)]


def tails() -> None:
    rows = []
    for is_uneven, words in ((False, "Anyone"), (True, "Only a third, who have 4.5 times the hazard")):
        counts = replicated(_rare_scan, _TAIL_RUNS, is_uneven).sum(axis=0)
        tests = _TAIL_RUNS * _TAIL_VARIANTS
        found = {f"under 1e-{k} ({tests / 10**k:,.0f} allowed)": int(n) for k, n in zip((3, 4, 5), counts, strict=True)}
        rows.append({"carriers": words} | found)
    publish(_PAGE, "tails", table(rows))


def _files(name: str, layout: Layout) -> tuple[dict[str, Any], set[str]]:
    folder = RUNS / "genetics" / name.replace(",", "").replace(" ", "")
    if not (kept := folder / "written.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        options, signals = written(layout, folder, np.random.default_rng(0))
        kept.write_text(json.dumps([options, sorted(signals)]))
    options, signals = json.loads(kept.read_text())
    return options, set(signals)


def _timed(options: dict[str, Any], recipe: str) -> dict[str, Any]:
    arguments = options | {"recipe": recipe, "fdr": 0.1, "seed": 0, "n_jobs": _THREADS}
    return dict(elsewhere(sys.executable, "-m", timed_run.__name__, json.dumps(arguments)))


def _linear_scan(options: dict[str, Any]) -> float:
    stem = Path(options["join"]).with_suffix("")
    people = pd.read_csv(options["X"], sep="\t")
    people.assign(FID=0)[["FID", "IID", "time"]].to_csv(stem.with_suffix(".pheno"), sep="\t", index=False)
    files = ("--bfile", stem, "--pheno", stem.with_suffix(".pheno"), "--out", stem.with_name("linear"))
    return min(_plink2(*files, "--glm", "allow-no-covars", "--threads", _THREADS) for _ in range(2))


def speed() -> None:
    warm_up = _files("warm-up", Layout(2000, 2, (0, 600, 1), 2, missing=0.01))[0]
    _timed(warm_up, "hierarchical")
    rows = []
    for name, layout in _SIZES.items():
        options, signals = _files(name, layout)
        theirs = _linear_scan(options)
        runs = {recipe: _timed(options, recipe) for recipe in ("marginal", "hierarchical")}
        row = {"people x variants": name, "plink2": f"{theirs:.1f} s"}
        for recipe, run in runs.items():
            row[recipe] = f"{run['seconds']:.1f} s ({run['seconds'] / theirs:.1f}x), {run['peak']:.1f} GB"
        false, covered, _ = scores(runs["hierarchical"]["members"], signals)
        rows.append(row | {"its false share": f"{false:.2f}", "covered": f"{covered:.2f}"})
        print(*rows[-1].values(), sep="  ", flush=True)
    scan, mapping = (run["seconds"] * _BIOBANK_CELLS / (50_000 * 100_000) / 60 for run in runs.values())
    estimate = f"In proportion to the last row, 400,000 x 600,000 would take {scan:.0f} and {mapping:.0f} minutes."
    publish(_PAGE, "speed", f"{table(rows)}\nMachine: {machine()}. **An estimate, not a measurement:** {estimate}")


def million() -> None:
    options = _files("million", Layout(500, 149, (0, 6720, 1), 2, events=0.7))[0]
    result = koxkit.select(**options, recipe={"name": "gwas", "min_count": 1}, seed=0, n_jobs=_THREADS)
    with TemporaryDirectory() as folder:
        file = Path(folder, "result.json")
        steps: dict[str, Callable[[], object]] = {
            "print": lambda: str(result),
            "make its table": lambda: result.table,
            "save": lambda: result.save(file),
            "load": lambda: koxkit.Result.load(file),
            "export with its report": lambda: result.export(Path(folder, "all")),
        }
        times = []
        for name, step in steps.items():
            start = time.perf_counter()
            step()
            times.append(f"{time.perf_counter() - start:.1f} s to {name}")
        size = file.stat().st_size / 1e6
    publish(
        _PAGE,
        "million",
        f"A scan of {len(result.features):,} variants takes {', '.join(times)}. Its JSON has {size:.0f} MB.",
    )


if __name__ == "__main__":
    from benchmarks import genetics as by_name  # so that workers and the cache can find its functions

    for part in sys.argv[1:] or ["agreement", "tails", "speed", "million"]:
        getattr(by_name, part)()
