"""Every timing in the docs: ``make benchmark``, or ``python -m benchmarks.speed [PART ...]``."""

import sys

from threadpoolctl import threadpool_limits

from benchmarks import biobank, constructions, large, model_paths, scale, solver, sparing

PARTS = {"solver": solver.run, "extras": solver.extras, "constructions": constructions.run, "models": model_paths.run}
PARTS |= {part.__name__: part for part in (sparing.sparing, large.missing, large.tallest)}
PARTS |= {part.__name__: part for part in (biobank.release, biobank.signals, biobank.thirty, biobank.hundred)}
PARTS |= {
    part.__name__: part
    for part in (scale.sizes, scale.methods, scale.threads, scale.reading, scale.starting, scale.driver)
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"There is no part {unknown}. The parts are {', '.join(PARTS)}.")
    with threadpool_limits(1):
        for name in sys.argv[1:] or PARTS:
            PARTS[name]()
