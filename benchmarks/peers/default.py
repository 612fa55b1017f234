"""Times whichever koxkit is installed: the default recipe on three tables, and reading the CSV file given."""

import json
import sys
import time

import numpy as np

import koxkit
from koxkit.data.preparation import prepare
from koxkit.studies.designs import AR1, Factors

found = {}
for name, design in [("chain", AR1), ("factors", Factors), ("log-normal chain", AR1)]:
    made = design(n=400, p=1000).simulate(np.random.default_rng(0))
    X, y = made.covariates.values, made.outcome.structured()
    if name.startswith("log-normal"):
        X = np.exp(X)
    koxkit.select(X[:, :20], y, seed=0)  # loads the kernels
    start = time.perf_counter()
    koxkit.select(X, y, seed=0)
    found[f"the default, 400 x 1,000: {name}"] = time.perf_counter() - start
start = time.perf_counter()
prepare(sys.argv[1], None, {"time": "time", "event": "event"})
found["reading a CSV file, 500 x 20,000"] = time.perf_counter() - start
print(json.dumps(found))
