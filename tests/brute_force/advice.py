"""Do what an InfeasibleError says, to the letter."""

import re
from dataclasses import replace

import numpy as np

from tests.brute_force.case import measure_of

NUMBER = r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
SIZE = re.compile(rf"(Raise|Lower) (n|budget) to at (?:least|most) {NUMBER}")
TARGET = re.compile(rf"(cv|se|moe)={NUMBER} cannot be met (.*): the best reachable is {NUMBER}")
CAP = re.compile(rf"n_max of at least {NUMBER}")


def follow(case, message):
    """Return the amended case and the complaints that it answers; none if there is no advice.

    A request can be wrong in several ways, so a new complaint may follow. The same one must not.
    """
    if found := SIZE.search(message):
        direction, name, value = found.groups()
        return replace(case, options=case.options | {name: float(value)}), {f"{direction} {name}"}
    if found := CAP.search(message):
        raised = np.maximum(case.columns["n_max"], float(found[1]))
        return replace(case, columns=case.columns | {"n_max": raised}), {found[0]}
    targets, complaints = [dict(target) for target in case.targets], set()
    for measure, asked, estimate, reachable in TARGET.findall(message):
        for place, target in enumerate(case.targets):
            if measure_of(target) == measure and f"{target[measure]:g}" == asked:
                targets[place][measure] = max(targets[place][measure], float(reachable))
                complaints.add(f"{measure}={reachable} {estimate}")
    return replace(case, targets=targets), complaints
