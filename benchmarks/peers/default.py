"""Times the default recipe of whichever koxkit is installed, on one 400 x 1,000 table of each kind."""

import json
import time

import numpy as np

import koxkit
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
    found[name] = time.perf_counter() - start
print(json.dumps(found))
