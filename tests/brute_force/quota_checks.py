"""Check what pdalloc says of quotas, and of targets that it misses."""

import numpy as np

from tests.brute_force import continuous, quotas
from tests.brute_force.case import measure_of
from tests.brute_force.oracle import HOLDS, NOISE, SOLVED
from tests.brute_force.verdicts import require, require_close

# Messages round a value to four digits, on the safe side.
ROUNDED = 2e-3
# A price is compared with the slope of the cost over a step of this size.
STEP = 1e-4


def check_report(oracle, sizes, report):
    """Compare `quotas()` with the quotas asked for. The order of domains is free."""
    require(len(report) == len(oracle.quotas), "report disagrees", f"{len(report)} quotas")
    require(report["met"].all(), "report disagrees", "a quota is not marked as met")
    require(not (report["price"] < 0).any(), "negative price", report["price"].tolist())
    lines = report.fillna({"min": -np.inf, "max": np.inf}).to_dict("records")
    for row in oracle.quotas:
        line = next((line for line in lines if _shows(line, row)), None)
        require(line, "report disagrees", f"no row for {row.stated()}")
        lines.remove(line)
        reached = sizes[0] @ row.rates
        require_close("reached", line["reached"], reached)
        slack = min(reached - row.low, row.high - reached) > ROUNDED * reached
        if slack and not oracle.whole:
            require(not line["price"] > STEP, "price of a slack quota", line)
        if oracle.case.method == "min_cost" and not oracle.binding:
            _check_linear_price(oracle, row, line["price"])


def _shows(line, row):
    same_ends = np.allclose([line["min"], line["max"]], [row.low, row.high], 2 * HOLDS, 0)
    return same_ends and (line["by"], line["domain"], line["of"]) == row[:3]


def _check_linear_price(oracle, row, price):
    """Without targets the continuous problem is linear, so move the quota and solve again."""
    if row.high - row.low < 10 * STEP:
        return
    others = [own for own in oracle.quotas if own is not row]
    variants = [
        row._replace(low=row.low + low, high=row.high + high)
        for low, high in ((0, 0), (STEP, 0), (0, -STEP), (-STEP, STEP))
    ]
    plans = [continuous.cheapest(oracle, [*others, own]) for own in variants]
    if np.isnan(price) or any(plan is None for plan in plans):
        return
    base, *tightened, loosened = oracle.design.cost(np.array(plans))
    least, most = (base - loosened) / STEP, (max(tightened) - base) / STEP
    error = 0.01 * most + 0.01 * oracle.design.rate.min()
    between = least - error <= price <= most + error
    require(between, "wrong price", f"{price}, not {least} to {most}, for {row.stated()}")


def check_conflict(oracle, conflict):
    """Check that the quotas named do conflict, and that the value offered is the nearest."""
    verdict, *_ = conflict.message.splitlines()
    plans = oracle.under_rules(oracle.design.every_plan())
    if verdict.startswith("No plan can") and "- and " not in conflict.message:
        kept = quotas.keep(conflict.named, plans, NOISE)
        if "targets" in verdict:
            kept &= oracle.meets_targets(plans, NOISE)
        if "n=" in verdict or "budget=" in verdict:
            kept &= oracle.has_size(plans, NOISE)
        found = f"{plans[kept][:1].tolist()} keeps them: {conflict.message}"
        require(not kept.any(), "quotas named do not conflict", found)
    if conflict.enough and "effort" not in oracle.options:
        _check_nearest(oracle, conflict, plans[oracle.meets_targets(plans, NOISE)])


def _check_nearest(oracle, conflict, plans):
    if conflict.change is None:
        name = "n" if "n" in oracle.options else "budget"
        asked, offered = oracle.options[name], conflict.amended.options[name]
        plans = plans[quotas.keep(oracle.quotas, plans, NOISE)]
        spent = oracle.design.outlay(plans) + oracle.options.get("overhead", 0)
        possible = plans.sum(axis=1) if name == "n" else spent
    else:
        old, new = conflict.change
        asked, offered = (old.low, new.low) if new.low < old.low else (old.high, new.high)
        others = [row for row in oracle.quotas if row is not old]
        plans = plans[quotas.keep(others, plans, NOISE) & oracle.has_size(plans, NOISE)]
        possible = plans @ old.rates
    nearer = possible[np.abs(possible - asked) < abs(offered - asked) - ROUNDED * offered]
    require(not len(nearer), "advice is not the nearest", f"{nearer[:1]} works: {conflict.message}")


def check_unreachable(oracle, table):
    """Compare rows on targets that cannot be met with what the upper bounds give."""
    most = oracle.design.most[None]
    best = [oracle.design.reached(most, own)[0] for own in oracle.unreachable]
    asked = [own[measure_of(own)] for own in oracle.unreachable]
    require_close("unreachable targets", np.sort(table["target"]), np.sort(asked))
    undefined = -1
    found = table["best"].fillna(undefined)
    require_close("best", np.sort(found), np.sort(np.nan_to_num(best, nan=undefined)))


def check_met(oracle, sizes, report):
    """Check which targets `precision()` marks as met."""
    missed = report[~report["met"]]
    if oracle.criterion == "max_target":
        ratios = np.array([oracle.design.stretch(sizes, own)[0] for own in oracle.targets])
        surely, perhaps = (ratios > 1 + SOLVED).sum(), (ratios > 1 + NOISE).sum()
        require(surely <= len(missed) <= perhaps, "report disagrees", f"{len(missed)} not met")
    elif oracle.skipped:
        check_unreachable(oracle, missed)
    else:
        require(missed.empty, "report disagrees", "a target is not marked as met")
