"""Small tables with several outcomes."""

import numpy as np
import pandas as pd

from tests.helpers import survival

SIGNALS = {("a", "x0"), ("a", "x1"), ("b", "x0"), ("b", "x2")}


def plain(n=400, p=12, seed=0):
    """Outcomes a and b share one signal and have one more each. Nothing bears on c."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.standard_normal((n, p))).add_prefix("x")
    risks = [0.6 * (table["x0"] + table["x1"]), 0.6 * (table["x2"] - table["x0"]), 0 * table["x0"]]
    for k, risk in enumerate(risks):
        y = survival(risk.to_numpy(), rng)
        table = table.assign(**{f"t{k}": y["time"], f"e{k}": y["event"].astype(int)})
    return table, {name: {"time": f"t{k}", "event": f"e{k}"} for k, name in enumerate("abc")}
