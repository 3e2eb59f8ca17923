"""Designs and walks for `tracking_release`, by whichever version of trackline is first on the path.

Each request is a pickle on standard input, and each answer one on standard output.
"""

import pickle
import re
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any

from schemas.settings.strategy import Strategy
from service.tracking.design import design

Study, walk = import_module(f"{sys.argv[1]}.study").Study, import_module(f"{sys.argv[1]}.walk").walk


def one_design(study: Any, strategy: Strategy) -> dict[str, Any]:
    """From cash, on the panel's last rows."""
    longer = {"history": strategy.history} if getattr(strategy, "history", None) else {}
    problem = study.problem(len(study.labels) - 1, strategy.lookback, study.current, **longer)
    started = time.process_time()
    design(problem, strategy)
    seconds = time.process_time() - started
    # ru_maxrss would start from the parent's.
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return {"seconds": seconds, "megabytes": int(peak) / 1024}


def one_walk(study: Any, strategy: Strategy, every: int) -> dict[str, Any]:
    result = walk(study, strategy, every)
    whole = [each for each in result.portfolios if each.out_of_sample.periods > every / 2]
    return {
        "error": result.out_of_sample.rms_tracking_error,
        "turnover": result.turnover,
        "ratios": [each.out_of_sample.rms_tracking_error / each.predicted_tracking_error for each in whole],
        "weights": [each.weights for each in result.portfolios],
    }


while sys.stdin.buffer.peek():  # type: ignore[union-attr]
    fields, settings, every = pickle.load(sys.stdin.buffer)
    given = Study(**fields), Strategy(**settings)
    pickle.dump(one_walk(*given, every) if every else one_design(*given), sys.stdout.buffer)
    sys.stdout.flush()
