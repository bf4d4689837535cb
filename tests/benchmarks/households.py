"""Household surveys by draws: further stages, refusals and reserves; and plans for subgroups.

python -m tests.benchmarks.households [draws [one_person | refusals | reserves | subgroups]]

`se` is the stated over the true error, and is itself known to about 1/√(2·draws).
"""

import sys
import warnings
from itertools import product

from pdalloc import StrataWarning
from tests.clusters.test_estimands import chemistry, drawn_against_predicted, mathematics
from tests.estimation.surveys import SURVEYS, england, repeated, vietnam


def subgroups(draws):
    """Predicted over observed errors of ratios and crossing domains, in two stages."""
    for frame, selection, lossy in product((chemistry, mathematics), ("pps", "srs"), (False, True)):
        found = drawn_against_predicted(frame(), selection, draws, lossy)
        ratio = found["predicted_se"] / found["observed_se"]
        case = f"{frame.__name__}, {selection}, {80 if lossy else 100}% response"
        print(f"{case}: {ratio.min():.3f} to {ratio.max():.3f} in {len(ratio)}", flush=True)


def main(draws, parts):
    warnings.simplefilter("ignore", StrataWarning)
    for survey, country in product(SURVEYS, (vietnam, england)):
        if survey.__name__ in parts or not parts:
            print(country.__name__, repeated(survey, country(), draws).round(4), flush=True)
    if "subgroups" in parts or not parts:
        subgroups(10 * draws)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:])
