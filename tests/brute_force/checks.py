"""Call pdalloc on a case, and compare what it does with the oracle."""

from statistics import NormalDist

import numpy as np

import pdalloc
from tests.brute_force import advice
from tests.brute_force.oracle import HOLDS, NOISE, PROVED, Oracle

ALLOWED = HOLDS + NOISE
# How closely a report must agree with the oracle, relatively, and near 0.
AGREEMENT = 1e-9
NEGLIGIBLE = 1e-18


class WrongAnswerError(Exception):
    """Its arguments are the kind of fault and the particulars."""


def require(holds, kind, particulars=""):
    if not holds:
        raise WrongAnswerError(kind, str(particulars))


def require_close(name, found, expected, floor=NEGLIGIBLE):
    found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    require(found.shape == expected.shape, "report disagrees", f"{name} has shape {found.shape}")
    close = np.abs(found - expected) <= AGREEMENT * np.abs(expected) + floor
    if not close.all():
        raise WrongAnswerError("report disagrees", f"{name} is {found}, not {expected}")


def check(case, answered=frozenset()):
    """Return the plan's status, or "refused". `answered` holds the advice followed so far."""
    oracle, table = Oracle(case), case.table()
    original = table.copy(deep=True)
    plan = refusal = None
    try:
        if case.method == "fuzzy":
            oracle.ends = _fuzzy_ends(oracle, table)
        plan = getattr(table.strata, case.method)(**case.arguments())
    except pdalloc.StrataError as error:
        refusal = error
    require(table.equals(original) and not table.attrs, "table changed")
    if refusal is not None:
        _check_refusal(oracle, refusal, answered)
        return "refused"

    require(plan.index.equals(table.index), "rows changed")
    require(not plan["n_h"].to_numpy()[~oracle.design.occupied].any(), "empty stratum sampled")
    sizes = oracle.design.sizes_in(plan)[None]
    _check_feasible(oracle, sizes)
    require(not oracle.divides_by_zero(), "undefined criterion accepted")
    summary = _report(plan.strata.summary).to_dict()
    _check_claim(oracle, sizes, summary["status"], summary["gap"])
    _check_summary(oracle, sizes, summary)
    if case.with_precision:
        _check_precision(oracle, sizes, plan)
    return summary["status"]


def _fuzzy_ends(oracle, table):
    """Return L and U. Own optima can tie, so take pdalloc's pay-off matrix, and check it."""
    options, design = dict(oracle.options), oracle.design
    if "upper" in options:
        return {v: (options["lower"][v], upper) for v, upper in options["upper"].items()}
    del options["model"]
    payoff = table.strata.payoff(**options)
    matrix = payoff.to_numpy()
    possible = design.overall_variances(oracle.affordable)[:, design.weights > 0]
    if oracle.whole:
        allowed = design.overall_variances(oracle.allowed)[:, design.weights > 0]
        for row in matrix:
            occurs = (np.abs(allowed - row) <= AGREEMENT * row).all(axis=1).any()
            require(occurs, "pay-off of no feasible plan", row)
    if "effort" not in options and len(possible):
        best = possible.min(axis=0) * (1 + PROVED) + HOLDS * possible.max(axis=0)
        require((matrix.diagonal() <= best).all(), "pay-off not optimal", matrix.diagonal())
    return {v: (matrix[j, j], matrix[:, j].max()) for j, v in enumerate(payoff.columns)}


def _check_refusal(oracle, error, answered):
    if not isinstance(error, pdalloc.InfeasibleError):
        require(oracle.divides_by_zero(), "valid request refused", error)
        return
    feasible = oracle.feasible_plans()
    require(not len(feasible), "falsely infeasible", f"{feasible[:1].tolist()} works: {error}")
    amended, complaints = advice.follow(oracle.case, str(error))
    require(complaints, "no advice to follow", error)
    require(not complaints & answered, "advice fails", f"after following it: {error}")
    check(amended, answered | complaints)


def _check_feasible(oracle, sizes):
    design, shown = oracle.design, sizes[0].tolist()
    require(((design.least <= sizes) & (sizes <= design.most)).all(), "bound broken", shown)
    require(not oracle.whole or (sizes == np.rint(sizes)).all(), "not whole numbers", shown)
    require(oracle.fits(sizes, ALLOWED)[0], "size or budget broken", shown)
    require(oracle.meets_targets(sizes, ALLOWED)[0], "target missed", shown)


def _check_claim(oracle, sizes, status, gap):
    rivals, groups = oracle.feasible_plans(), oracle.groups()
    if groups:
        rivals = _rivals_under_rules(oracle, sizes, rivals, groups)
    if oracle.follows_one_rule():
        require(status == "rule" and np.isnan(gap), "wrong status", (status, gap))
        if groups and oracle.whole:
            _check_largest_scale(oracle, sizes[0], rivals)
        return
    consistent = (status == "optimal" and gap == 0) or (status == "bounded" and gap > 0)
    require(consistent, "wrong status", (status, gap))
    # Rounding departs from a rule's proportions, so there a whole plan can beat the continuous one.
    if not len(rivals) or (groups and not oracle.whole):
        return
    values = oracle.objective(np.vstack([sizes, rivals]))
    value, best = values[0], values[1:].min()
    allowance = oracle.allowance(value, best, gap)
    if best == 0 and not oracle.whole:
        allowance += HOLDS * values.max()
    if value - best > allowance:
        better = rivals[values[1:].argmin()].tolist()
        found = f"{sizes[0].tolist()} gives {value:.15g} with a gap of {gap:.3g}"
        raise WrongAnswerError(f"falsely {status}", f"{found}, but {better} gives {best:.15g}")


def _rivals_under_rules(oracle, sizes, plans, groups):
    """Check that the plan keeps its rules, and return the plans that it competes with."""
    shown = sizes[0].tolist()
    require(oracle.keeps_rules(sizes, groups, parted=True)[0], "rule broken", shown)
    together = plans[oracle.keeps_rules(plans, groups, parted=False)]
    if not oracle.rules_are_exact():
        return together
    if len(together):
        kept = oracle.keeps_rules(sizes, groups, parted=False)[0]
        require(kept, "tie parted needlessly", f"{shown}, though {together[-1].tolist()} fits")
        return together
    return plans[oracle.favours_earlier_rows(plans, groups)]


def _check_largest_scale(oracle, sizes, rivals):
    """Plans are listed in order, so the last one that keeps the rule has the largest scale."""
    if len(rivals):
        expected = rivals[-1]
        # A larger plan that keeps the rule has fitted the budget within its tolerance.
        right = (sizes >= expected).all()
        require(right, "not the rule's plan", f"{sizes.tolist()}, not {expected.tolist()}")


def _report(function, *arguments):
    try:
        return function(*arguments)
    except pdalloc.StrataError as error:
        raise WrongAnswerError("report raises", f"{function.__name__}: {error}") from error


def _check_summary(oracle, sizes, summary):
    design, options = oracle.design, oracle.options
    variances, cost = design.overall_variances(sizes)[0], design.cost(sizes)[0]
    # Next to a census, a continuous plan's variance is what is left of a cancellation.
    floor = NEGLIGIBLE + NOISE * design.overall_variances(design.least[None]).max()
    require_close("cost", summary["cost"], cost)
    require_close("variance", summary["variance"], variances @ design.weights, floor)
    for v, variance in zip(design.variables, variances, strict=True):
        require_close(f"variance_{v}", summary[f"variance_{v}"], variance, floor)
    if oracle.case.method != "two_stage":
        require_close("n", summary["n"], sizes.sum())
    if "budget" in options:
        left = options["budget"] - options.get("overhead", 0) - cost
        require_close("unspent", summary["unspent"], left, AGREEMENT * options["budget"])
        if "probability" in options and (deviation := design.cost_deviation(sizes)[0]):
            chance = NormalDist().cdf(left / deviation)
            require_close("probability", summary["probability"], chance)
    for v, membership in oracle.memberships(sizes).items():
        lower, upper = oracle.ends[v]
        noise = AGREEMENT * upper / (upper - lower)
        require_close(f"membership_{v}", summary[f"membership_{v}"], membership[0], noise)


def _check_precision(oracle, sizes, plan):
    design, case = oracle.design, oracle.case
    if case.targets:
        report = _report(plan.strata.precision)
        require(report["met"].all(), "report disagrees", "a target is not marked as met")
        estimates = [estimate for target in case.targets for estimate in design.estimates(target)]
    else:
        report = _report(plan.strata.precision, case.precision_by)
        domains = design.domains(case.precision_by).values()
        estimates = [(v, rows) for v in design.variables for rows in domains]
    for variable in {v for v, _ in estimates}:
        plans = np.vstack([sizes, design.least])
        variances = [design.variance(plans, v, rows) for v, rows in estimates if v == variable]
        expected, largest = np.transpose(variances)
        found = report["se"].to_numpy()[report["variable"].to_numpy() == variable] ** 2
        floor = NEGLIGIBLE + NOISE * largest.max()
        require_close(f"se² of {variable}", np.sort(found), np.sort(expected), floor)
