"""Compiles the solver and the sampler, on two cores."""

import koxkit
from tests.helpers import simulated

koxkit.select(*simulated(), recipe={"name": "default", "draws": 2}, seed=0, effects=True)
