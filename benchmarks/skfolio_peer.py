"""skfolio with a cardinality limit on SCIP: `python skfolio_peer.py CASE.npz RESULT.npz`.

skfolio brings its own build of cvxpy, which would overwrite trackline's, so this runs in the separate
environment that `make bench` creates.
"""

import sys
import time
import warnings

import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import BenchmarkTracker

case = np.load(sys.argv[1])
tracker = BenchmarkTracker(
    risk_measure=RiskMeasure.STANDARD_DEVIATION,
    cardinality=int(case["holdings"]),
    solver="SCIP",
    solver_params={"scip_params": {"limits/time": float(case["seconds"])}},
    raise_on_failure=False,
)
warnings.simplefilter("ignore")  # reaching the time limit is expected
started = time.perf_counter()
tracker.fit(100 * case["returns"], 100 * case["benchmark"])  # in percent, to stay above SCIP's tolerances
weights = np.zeros(0) if tracker.weights_ is None else tracker.weights_
np.savez(sys.argv[2], weights=weights, seconds=time.perf_counter() - started)
