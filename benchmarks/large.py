"""Biobanks: tall tables, with and without missing values."""

from benchmarks.common import publish, table
from benchmarks.jobs import in_turn, shape_of
from benchmarks.peers.default import Job

_MISSING = 0.04
# With the rounds that each is timed.
WITH_MISSING = {Job(9000, 700): 3, Job(50_000, 3000, events=0.1, threads=2): 1}
TALLEST = [Job(rows, 500, recipe="guided", threads=2) for rows in (50_000, 500_000)]


def missing() -> None:
    rows = []
    for shape, rounds in WITH_MISSING.items():
        for job in (shape._replace(recipe=recipe) for recipe in ("default", "guided")):
            complete, gappy = in_turn([job, job._replace(missing=_MISSING)], rounds)
            rows.append(
                {
                    "method": job.recipe,
                    "table": shape_of(job),
                    "threads": job.threads,
                    "complete": f"{complete.seconds:.1f} s, {complete.peak:.1f} GB",
                    f"{_MISSING:.0%} missing": f"{gappy.seconds:.1f} s, {gappy.peak:.1f} GB",
                    "ratio": f"{gappy.seconds / complete.seconds:.2f}",
                    "signals found": f"{complete.power * job.signals:.0f} and {gappy.power * job.signals:.0f}",
                }
            )
            print(rows[-1], flush=True)
    publish("benchmarks.md", "missing", table(rows))


def tallest() -> None:
    rows = []
    for job, found in zip(TALLEST, in_turn(TALLEST, rounds=1), strict=True):
        rows.append(
            {
                "table": shape_of(job),
                "time": f"{found.seconds:.0f} s",
                "peak memory": f"{found.peak:.1f} GB",
                "signals found": f"{found.power * job.signals:.0f} of {job.signals}",
            }
        )
    publish("benchmarks.md", "tallest", table(rows))
