"""A plan's size, cost and proof, in sentences."""

import math
from typing import Any

import numpy as np

from pdalloc._core.tolerances import TOLERANCE
from pdalloc._inputs.gains import CALIBRATED_ON, SPREAD_ON, listed_in
from pdalloc._plan.plan import Plan
from pdalloc._reports.contents import number_format, unchecked
from pdalloc._support.errors import at_least, few

# What makes one plan better than another, unless the plan is the cheapest for its targets.
_VARIANCE = "by the method's measure of precision"
# Smaller gaps would be written with an exponent.
_LEAST_PERCENT = 0.0001
# A fixed cost's variance is rounding error, and its root is well under this share of the cost.
_LEAST_SPREAD = 1e-6


def opening(plan: Plan, facts: dict[str, Any]) -> list[str]:
    """Return a report's first paragraphs, given the fields of the workbook's summary."""
    paragraphs = [
        [_size(plan, facts), *_cost(plan, facts)],
        [*_limits(facts), f"Method: {facts['method']}.", *_proof(plan, facts), *_gain(plan, facts)],
    ]
    return [" ".join(sentences) for sentences in [*paragraphs, _counted_on(plan)] if sentences]


def _number(value: float) -> str:
    return format(value, number_format([float(value)]))


def _share(gap: float) -> str:
    """Write a gap as a percentage, rounded up so that it claims no more than was proved."""
    return f"{at_least(max(100 * gap, _LEAST_PERCENT), digits=2)}%"


def _chance(probability: float) -> str:
    """Write a chance to a tenth of a percent, rounded down so that a risk never reads as none."""
    return f"{math.floor(1000 * probability + TOLERANCE) / 1000:.1%}"


def _size(plan: Plan, facts: dict[str, Any]) -> str:
    checked, count = plan.design.checked, len(plan.design.count)
    strata = "1 stratum" if count == 1 else f"{count:,} strata"
    n, population = _number(facts["n"]), _number(checked.population.sum())
    if "elements" in facts:
        elements = f"about {_number(round(facts['elements']))} of the {population} elements"
        return f"Draw {n} clusters from {strata}, and in them {elements}."
    units = f"{n} of the {population} units," if checked.counted else f"{n} units"
    if done := float(np.nansum(checked.columns.get("n_done", 0))):
        more = f"Draw {_number(facts['n'] - done)} more units, beside the {_number(done)} done."
        return f"{more} In all, that is {units} from {strata}."
    return f"Draw {units} from {strata}."


def _cost(plan: Plan, facts: dict[str, Any]) -> list[str]:
    if not plan.design.priced:
        return []
    cost = _number(facts["cost"])
    said = f"The cost is {cost}"
    if (spread := facts.get("cost_sd", 0)) > _LEAST_SPREAD * facts["cost"]:
        said = f"The expected cost is {cost} (give or take {_number(spread)})"
    if np.nansum(plan.design.checked.columns.get("n_done", 0)):
        said += ", including the units done"
    if "overhead" in facts:
        said += f", plus an overhead of {_number(facts['overhead'])}"
    if "budget" in facts:
        said += f", out of a budget of {_number(facts['budget'])}"
    if "probability" in facts:
        said += f", which is kept with a chance of {_chance(facts['probability'])}"
    return [said + "."]


def _limits(facts: dict[str, Any]) -> list[str]:
    said = [
        f"{what.capitalize()} met: {facts[f'{what}_met']}."
        for what in ("targets", "quotas")
        if f"{what}_met" in facts
    ]
    if "unchecked" in facts:
        said.append(
            f"This plan was edited or has lost its record, so any {facts['unchecked']} that it had "
            "are NOT checked."
        )
    return said


def _proof(plan: Plan, facts: dict[str, Any]) -> list[str]:
    status, of_cost = facts["status"], plan.size is None
    if "unchecked" in facts:
        return ["Nothing is claimed for its sizes."]
    if status == "rule":
        given = facts["method"] == "evaluate"
        return [f"The sizes {'were given' if given else 'follow a rule'}, and are not optimised."]
    best, better = ("cheapest", "cheaper") if of_cost else ("best", "better")
    scope, measure = _scope(plan), "" if of_cost else f", {_VARIANCE}"
    if status == "optimal":
        said = [f"These sizes are proved the {best}{scope}{measure}."]
    elif status == "bounded":
        said = [f"No sizes{scope} can be more than {_share(facts['gap'])} {better}{measure}."]
    else:
        said = [f"These sizes are the {best} found{scope}, with no proof."]
    boundaries = facts.get("boundary_status")
    if boundaries == "optimal":
        said.append("The boundaries are proved the best.")
    elif boundaries == "bounded":
        said.append(f"No boundaries can be more than {_share(facts['boundary_gap'])} better.")
    elif boundaries:
        said.append("The boundaries are the best found, with no proof.")
    return said


def _scope(plan: Plan) -> str:
    """Say what narrowed the search, where another method could do better."""
    if plan.method.groups:
        return " that keep the groups' rules"
    if plan.method.take is not None:
        return " for the given take"
    if plan.method.along:
        return " for these strata"
    return ""


def _gain(plan: Plan, facts: dict[str, Any]) -> list[str]:
    """Compare with proportional allocation, unless the plan has other aims than the variance."""
    efficiency = facts.get("efficiency")
    has_limits = plan.method.targets or plan.method.quotas or plan.method.by or unchecked(plan)
    if not isinstance(efficiency, float) or (has_limits and efficiency < 1):
        return []
    if (times := f"{efficiency:,.2f}") == "1.00":
        return []
    same = "cost" if plan.spent.budget is not None else "size"
    return [f"A proportional sample of this {same} would have {times} times the variance."]


def _counted_on(plan: Plan) -> list[str]:
    """Say what must be done with the sample, for it to be as precise as the plan says."""
    said, table = [], plan.design.checked.table
    if spread := listed_in(table, SPREAD_ON):
        said.append(f"The precision counts on spreading over {few(spread)}, which sample does.")
    if calibrated := listed_in(table, CALIBRATED_ON):
        said.append(
            f"The overall precision counts on calibrating to {few(calibrated)}. Groups get no "
            "credit for that, and may do better than is shown."
        )
    return said
