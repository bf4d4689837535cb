"""Call pdalloc on a case, and compare what it does with the oracle."""

import warnings
from dataclasses import replace
from statistics import NormalDist

import numpy as np

import pdalloc
from tests.brute_force import advice, continuous, quota_checks, quotas
from tests.brute_force.oracle import HOLDS, NOISE, PROVED, SOLVED, Oracle
from tests.brute_force.verdicts import (
    AGREEMENT,
    NEGLIGIBLE,
    WrongAnswerError,
    report_of,
    require,
    require_close,
)

ALLOWED = HOLDS + NOISE
# Advice must lead to a plan in this many steps, which is more than any case has limits.
MOST_STEPS = 40


def check(case, answered=frozenset(), *, promised=False):
    """Return the plan's status, or "refused".

    `answered` holds the advice followed so far, and `promised` whether it was said to be enough.
    """
    oracle, table = Oracle(case), case.table()
    original = table.copy(deep=True)
    plan = refusal = None
    try:
        if case.method == "fuzzy":
            oracle.ends = _fuzzy_ends(oracle, table)
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            plan = getattr(table.strata, case.method)(**case.arguments())
    except pdalloc.StrataError as error:
        refusal = error
    require(table.equals(original) and not table.attrs, "table changed")
    if refusal is not None:
        _check_refusal(oracle, refusal, answered, promised=promised)
        return "refused"
    for warning in warned:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    skipping = any("Skipping" in str(warning.message) for warning in warned)
    require(skipping == bool(oracle.skipped), "wrong warning of skipped targets")

    require(plan.index.equals(table.index), "rows changed")
    require(not plan["n_h"].to_numpy()[~oracle.design.occupied].any(), "empty stratum sampled")
    sizes = oracle.design.sizes_in(plan)[None]
    _check_feasible(oracle, sizes)
    require(not oracle.divides_by_zero(), "undefined criterion accepted")
    summary = report_of(plan.strata.summary).to_dict()
    if oracle.quotas and oracle.follows_one_rule():
        oracle.falls_back = _leaves_its_rule(oracle, sizes, summary["status"])
    _check_claim(oracle, sizes, summary["status"], summary["gap"])
    _check_summary(oracle, sizes, summary)
    if oracle.quotas:
        quota_checks.check_report(oracle, sizes, report_of(plan.strata.quotas))
    if case.with_precision:
        _check_precision(oracle, sizes, plan)
    return summary["status"]


def _fuzzy_ends(oracle, table):
    """Return L and U. Own optima can tie, so take pdalloc's pay-off matrix, and check it."""
    options, design = dict(oracle.options), oracle.design
    if "upper" in options:
        return {v: (options["lower"][v], upper) for v, upper in options["upper"].items()}
    del options["model"]
    payoff = table.strata.payoff(**options, targets=oracle.case.targets or None)
    matrix = payoff.to_numpy()
    possible = design.overall_variances(oracle.feasible_plans())[:, design.weights > 0]
    if oracle.whole:
        plans = oracle.allowed[oracle.meets_targets(oracle.allowed, ALLOWED)]
        allowed = design.overall_variances(plans)[:, design.weights > 0]
        for row in matrix:
            occurs = (np.abs(allowed - row) <= AGREEMENT * row).all(axis=1).any()
            require(occurs, "pay-off of no feasible plan", row)
    if "effort" not in options and len(possible):
        best = possible.min(axis=0) * (1 + PROVED) + HOLDS * possible.max(axis=0)
        require((matrix.diagonal() <= best).all(), "pay-off not optimal", matrix.diagonal())
    return {v: (matrix[j, j], matrix[:, j].max()) for j, v in enumerate(payoff.columns)}


def _leaves_its_rule(oracle, sizes, status):
    """Say whether quotas rule out the rule's own plan. If they do not, it must be the answer."""
    options = {name: value for name, value in oracle.options.items() if name != "quotas"}
    free = replace(oracle.case, options=options)
    check(free)
    own = oracle.design.sizes_in(getattr(free.table().strata, free.method)(**free.arguments()))
    if not quotas.keep(oracle.quotas, own[None], oracle.quota_tolerance)[0]:
        return True
    if status != "rule" and not quotas.keep(oracle.quotas, own[None], NOISE)[0]:
        return True  # It keeps them only within the tolerance, so either answer is right.
    same = np.allclose(sizes[0], own, rtol=AGREEMENT, atol=0)
    require(same, "not the rule's plan", f"{sizes[0].tolist()}, not {own.tolist()}")
    return False


def _check_refusal(oracle, error, answered, *, promised):
    if not isinstance(error, pdalloc.InfeasibleError):
        require(oracle.divides_by_zero(), "valid request refused", error)
        return
    case, message = oracle.case, str(error)
    feasible = _with_fractions(oracle, oracle.under_rules(oracle.feasible_plans()))
    fault = "feasible request refused" if "may exist" in message else "falsely infeasible"
    require(not len(feasible), fault, f"{feasible[:1].tolist()} works: {error}")
    require(not promised and len(answered) < MOST_STEPS, "advice fails", f"{case} gives: {error}")
    if error.table is not None:
        quota_checks.check_unreachable(oracle, error.table)
    if advice.SKIP in message:
        check(replace(case, options=case.options | {"unreachable": "skip"}), answered)
        if not advice.TARGET.search(message):
            return  # An undefined CV has no nearest value.
    if conflict := advice.conflict_in(oracle, message):
        quota_checks.check_conflict(oracle, conflict)
        # Two quotas can be alike, so a complaint is the same only if all the quotas are.
        amended, complaints = conflict.amended, {(message, str(case.options["quotas"]))}
    else:
        amended, complaints = advice.follow(case, message)
    require(complaints, "no advice to follow", error)
    require(not complaints & answered, "advice fails", f"after following it: {error}")
    check(amended, answered | complaints, promised=bool(conflict and conflict.enough))


def _with_fractions(oracle, plans, start=None):
    """Add feasible plans in fractions, where those are allowed and quotas can hide them."""
    if oracle.whole or not oracle.quotas or oracle.divides_by_zero():
        return plans
    if oracle.case.method == "fuzzy" and not oracle.ends:  # Even the pay-off matrix was refused.
        options = {name: x for name, x in oracle.options.items() if name != "model"}
        oracle = Oracle(replace(oracle.case, method="compromise", options=options))
    found = continuous.candidates(oracle, start)
    return np.vstack([plans, found[oracle.fits(found, NOISE) & oracle.meets_targets(found, 0)]])


def _check_feasible(oracle, sizes):
    design, shown = oracle.design, sizes[0].tolist()
    require(((design.least <= sizes) & (sizes <= design.most)).all(), "bound broken", shown)
    require(not oracle.whole or (sizes == np.rint(sizes)).all(), "not whole numbers", shown)
    # Beside quotas, n= is one more exact quota.
    tolerance = oracle.quota_tolerance if oracle.quotas and "n" in oracle.options else ALLOWED
    require(oracle.has_size(sizes, tolerance)[0], "size or budget broken", shown)
    require(quotas.keep(oracle.quotas, sizes, oracle.quota_tolerance)[0], "quota broken", shown)
    require(oracle.meets_targets(sizes, ALLOWED)[0], "target missed", shown)


def _check_claim(oracle, sizes, status, gap):
    rivals, groups = oracle.feasible_plans(), oracle.groups()
    if oracle.falls_back:
        groups = []
    if groups:
        rivals = _rivals_under_rules(oracle, sizes, rivals, groups)
    if oracle.follows_one_rule() and not oracle.falls_back:
        require(status == "rule" and np.isnan(gap), "wrong status", (status, gap))
        if groups and oracle.whole:
            _check_largest_scale(oracle, sizes[0], rivals)
        return
    consistent = (status == "optimal" and gap == 0) or (status == "bounded" and gap > 0)
    require(consistent, "wrong status", (status, gap))
    if oracle.falls_back and not oracle.groups():
        return  # The rule's measure is not unique.
    rivals = _with_fractions(oracle, rivals, sizes[0])
    # Rounding departs from a rule's proportions, so there a whole plan can beat the continuous one.
    if not len(rivals) or (groups and not oracle.whole):
        return
    values = oracle.objective(np.vstack([sizes, rivals]))
    value, best = values[0], values[1:].min()
    allowance = oracle.allowance(value, best, gap)
    if oracle.falls_back and not oracle.rules_are_exact():
        allowance += SOLVED * best
    if oracle.quotas and not oracle.whole:
        allowance += SOLVED * abs(best)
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
    if oracle.criterion == "max_target":
        noise = NOISE * oracle.objective(design.least[None])[0]
        require_close("stretch", summary["stretch"] ** 2, oracle.objective(sizes)[0], noise)
    for v, membership in oracle.memberships(sizes).items():
        lower, upper = oracle.ends[v]
        noise = AGREEMENT * upper / (upper - lower)
        require_close(f"membership_{v}", summary[f"membership_{v}"], membership[0], noise)


def _check_precision(oracle, sizes, plan):
    design, case = oracle.design, oracle.case
    if case.targets:
        report = report_of(plan.strata.precision)
        quota_checks.check_met(oracle, sizes, report)
        estimates = [estimate for target in case.targets for estimate in design.estimates(target)]
    else:
        report = report_of(plan.strata.precision, case.precision_by)
        domains = design.domains(case.precision_by).values()
        estimates = [(v, rows) for v in design.variables for rows in domains]
    for variable in {v for v, _ in estimates}:
        plans = np.vstack([sizes, design.least])
        variances = [design.variance(plans, v, rows) for v, rows in estimates if v == variable]
        expected, largest = np.transpose(variances)
        found = report["se"].to_numpy()[report["variable"].to_numpy() == variable] ** 2
        floor = NEGLIGIBLE + NOISE * largest.max()
        require_close(f"se² of {variable}", np.sort(found), np.sort(expected), floor)
