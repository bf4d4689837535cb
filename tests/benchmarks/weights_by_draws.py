"""Stated against true standard errors after nonresponse, collapsing and calibration.

python -m tests.benchmarks.weights_by_draws [draws [part of a case's name]]

`se` is the stated over the true error, and is itself known to about 1/√(2·draws).
"""

import os
import sys
from pathlib import Path

from tests.weighting.draws import calibrated_cases, planned_calibration, repeated, thin_strata


def runs(data):
    for name, case in calibrated_cases(data).items():
        yield f"{name}, linearised", case, None
        yield f"{name}, bootstrap", case, "bootstrap"
    thin, planned = thin_strata(data), planned_calibration(data)
    yield "250 strata, linearised", thin, None
    yield "250 strata, bootstrap", thin, "bootstrap"
    yield f"planned, {planned.plan['n_h'].sum()} units, linearised", planned, None
    yield f"planned, {planned.plan['n_h'].sum()} units, jackknife", planned, "jackknife"


if __name__ == "__main__":
    draws, part = int(sys.argv[1]) if sys.argv[1:] else 1000, "".join(sys.argv[2:])
    for name, case, replicates in runs(Path(os.environ["PDALLOC_DATA"])):
        if part in name:
            figures = repeated(case, draws, replicates).items()
            print(f"{name}:", ", ".join(f"{k} {x:.4g}" for k, x in figures), flush=True)
