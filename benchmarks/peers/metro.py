"""Times knockpy's Metropolised knockoffs of the t chain in a file. It runs in knockpy's environment."""

import json
import sys
import time
from importlib.metadata import version

import numpy as np
from knockpy import metro
from scipy import linalg

if __name__ == "__main__":
    X = np.load(sys.argv[1])
    rho, freedom = map(float, sys.argv[2:])
    start = time.process_time()
    copies = metro.ARTKSampler(X, linalg.toeplitz(rho ** np.arange(X.shape[1])), freedom, method="maxent")
    drawn = copies.sample_knockoffs()
    took = time.process_time() - start
    likeness = np.mean([np.corrcoef(pair)[0, 1] for pair in zip(X.T, drawn.T, strict=True)])
    print(json.dumps({"seconds": took, "correlation": float(likeness), "version": version("knockpy")}))
