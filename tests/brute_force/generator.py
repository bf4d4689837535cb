"""Make case k from k alone: a tiny table, a method, and a combination of its options."""

from dataclasses import replace

import numpy as np

from tests.brute_force.case import MEASURES, Case
from tests.brute_force.designs import design_of
from tests.brute_force.dice import Dice
from tests.brute_force.oracle import Oracle
from tests.brute_force.quota_generator import make_quotas

METHODS = {
    "allocate": 0.14,
    "compromise": 0.32,
    "min_cost": 0.20,
    "mixed": 0.13,
    "fuzzy": 0.10,
    "two_stage": 0.11,
}
# Cases whose numbers end in these digits try quotas, `max_target` and `unreachable`.
QUOTA_DIGITS = (0, 1, 2, 4)
QUOTA_METHODS = {"allocate": 0.2, "compromise": 0.37, "min_cost": 0.31, "fuzzy": 0.12}
# From this number on, every case is of `mixed` with targets or quotas, or of `fuzzy` with targets.
FIRST_COMBINED = 1_000_000
TAKE_TARGETS = ("compromise", "min_cost")
RULES = ("equal", "proportional", "sqrt", "mean", "range", "neyman", "optimum", "importance")
SUMS = ("trace", "relative", "cv")
OPTIMISED = (*SUMS, "max_relative", "max_cv", "max_se")
MODELS = ("additive", "goal", "maxmin", "per_objective")
# Districts nest in regions, and sectors cross both.
DOMAINS = ("region", "district", "sector", ["region", "sector"])
# How many sizes a stratum may take, by the number of strata, for at most about 3,000 plans.
WIDTHS = {1: 60, 2: 40, 3: 14, 4: 7, 5: 5}


def make_case(number):
    dice = Dice(number)
    if number >= FIRST_COMBINED:
        return _combined_case(dice)
    tries_quotas = number % 10 in QUOTA_DIGITS
    methods = QUOTA_METHODS if tries_quotas else METHODS
    method = str(dice.rng.choice(list(methods), p=list(methods.values())))
    variables = ["x", "y", "z"][: dice.pick(2, 3) if method == "fuzzy" else dice.whole(1, 3)]
    options = _common_options(dice, variables)
    if method == "two_stage":
        columns = dice.pick(_equal_units, _unequal_units)(dice, variables, options)
    else:
        close = method in TAKE_TARGETS and dice.chance(0.35)
        columns = _close_contest(dice, variables) if close else _strata(dice, variables, options)
        options |= _method_options(dice, method, columns)
    if tries_quotas:
        _add_quota_options(dice, method, columns, options)
    if method != "min_cost":
        _choose_currency(dice, method, columns, options)

    # Limits are set at or around one plan, so that they bind and are often met exactly.
    design = design_of(method, columns, options)
    anchor = _any_plan(dice, design)
    exact = dice.chance(0.45)
    if method != "min_cost":
        options |= _size(dice, design, anchor, exact)
    targets = []
    takes_targets = method == "compromise" and options["criterion"] in OPTIMISED
    needs_targets = method == "min_cost" or options.get("criterion") == "max_target"
    if needs_targets or (takes_targets and dice.chance(0.5)):
        targets = _targets(dice, design, anchor, exact)
    if tries_quotas and method == "min_cost" and dice.chance(0.3):
        targets += _out_of_reach(dice, design)
        if dice.chance(0.8):
            options["unreachable"] = "skip"
    if tries_quotas and dice.chance(0.85 if needs_targets else 1):
        options["quotas"] = make_quotas(dice, design, anchor, DOMAINS)
        if method == "min_cost" and "unreachable" not in options and dice.chance(0.25):
            targets = []
    if method == "fuzzy" and dice.chance(0.25):
        options |= _stated_ends(dice, design, anchor)
    by = options.get("by") if method == "two_stage" else dice.pick(None, *DOMAINS)
    return Case(method, columns, options, targets, dice.chance(0.6 if tries_quotas else 0.25), by)


def _combined_case(dice):
    method = dice.pick("mixed", "mixed", "fuzzy")
    variables = ["x", "y", "z"][: dice.pick(2, 3) if method == "fuzzy" else dice.whole(1, 3)]
    options = _common_options(dice, variables)
    close = dice.chance(0.2)
    columns = _close_contest(dice, variables) if close else _strata(dice, variables, options)
    if close:
        count = len(columns["N_h"])
        columns |= {f"range_{v}": dice.positive(count) for v in variables}
        columns |= {f"mean_{v}": np.abs(columns[f"mean_{v}"]) for v in variables}  # for the rule
        columns["importance"] = dice.positive(count)
    options |= _method_options(dice, method, columns)
    _add_quota_options(dice, method, columns, options)
    is_sized = method == "fuzzy" or dice.chance(0.65)
    if is_sized:
        _choose_currency(dice, method, columns, options)
    if method == "mixed":
        _fit_mixed(dice, columns, options, is_sized)

    design = design_of(method, columns, options)
    anchor, exact = _any_plan(dice, design), dice.chance(0.45)
    if method == "mixed" and dice.chance(0.75):
        anchor = _plan_under_rules(dice, Case(method, columns, options), anchor)
    if is_sized:
        options |= _size(dice, design, anchor, exact)
    targets = []
    if method == "fuzzy" or dice.chance(0.7):
        targets = _targets(dice, design, anchor, exact)
        if dice.chance(0.15):
            targets += _out_of_reach(dice, design)
            options["unreachable"] = "skip"
    if not targets or dice.chance(0.35):
        options["quotas"] = make_quotas(dice, design, anchor, DOMAINS)
    if method == "fuzzy" and dice.chance(0.25):
        options |= _stated_ends(dice, design, anchor)
    return Case(method, columns, options, targets, dice.chance(0.5), dice.pick(None, *DOMAINS))


def _fit_mixed(dice, columns, options, is_sized):
    """Drop the options that `mixed` refuses beside limits, and now and then give `rest=`."""
    for name in ("integer", "probability", *(() if is_sized else ["criterion"])):
        options.pop(name, None)
    if dice.chance(0.3):
        left = dice.pick(*options["rules"])
        columns["group"] = np.where(columns["group"] == left, None, columns["group"])
        options["rest"] = dice.pick("optimum", options["rules"].pop(left))


def _plan_under_rules(dice, case, otherwise):
    # The size is not yet chosen, and V* would need it.
    options = case.options | {"criterion": "trace"} | ({"n": 0} if "n" in case.options else {})
    oracle = Oracle(replace(case, options=options))
    plans = oracle.design.every_plan()
    plans = plans[oracle.keeps_rules(plans, oracle.groups(), parted=False)]
    return dice.pick(*plans)[None] if len(plans) else otherwise


def _common_options(dice, variables):
    options = {}
    if len(variables) > 1 and dice.chance(0.15):
        variables = options["variables"] = dice.rng.permutation(variables)[1:].tolist()
    if dice.chance(0.3):
        others = {v: dice.pick(0, 0.01, 1, 2.5) for v in variables[1:] if dice.chance(0.8)}
        options["weights"] = {variables[0]: dice.pick(0.2, 1, 7)} | others
    if dice.chance(0.35):
        options["n_min"] = dice.pick(0, 1, 1, 2, 3)
    if dice.chance(0.3):
        options["fpc"] = False
    if dice.chance(0.12):
        options["integer"] = False
    if dice.chance(0.15):
        options["effort"] = dice.pick(1e-6, 0.001, 0.01, 0.1)
    return options


def _method_options(dice, method, columns):
    if method == "allocate":
        return {"rule": dice.pick(*RULES, "optimum")}
    if method == "fuzzy":
        return {"model": dice.pick(*MODELS)}
    if method == "mixed":
        columns["group"] = dice.rng.choice(["a", "b", "c"][: dice.pick(2, 3)], len(columns["N_h"]))
        rules = {group: dice.pick(*RULES, "equal") for group in columns["group"].tolist()}
        return {"groups": "group", "rules": rules, "criterion": dice.pick(*SUMS)}
    if method == "min_cost":
        return {}
    if dice.chance(0.12):
        return {"criterion": dice.pick("cochran", "chatterjee")}
    by = {"by": dice.pick(*DOMAINS)} if dice.chance(0.4) else {}
    return {"criterion": dice.pick(*OPTIMISED)} | by


def _add_quota_options(dice, method, columns, options):
    if "response_rate" not in columns and dice.chance(0.3):
        columns["response_rate"] = dice.rng.choice([0.5, 0.7, 0.9, 1], len(columns["N_h"]))
    if method == "compromise" and dice.chance(0.25):
        options["criterion"] = "max_target"
        options.pop("by", None)
        options.pop("weights", None)


# Tables


def _strata(dice, variables, options):
    count = dice.pick(1, 2, 2, 3, 3, 3, 4, 4, 5, 5)
    columns = _sizes_and_bounds(dice, count, options)
    population = columns["N_h"]
    for v in variables:
        if dice.chance(0.2):
            columns[f"prop_{v}"] = dice.rng.choice([0, 0.02, 0.1, 0.3, 0.5, 0.5, 0.85, 1], count)
        else:
            columns[f"s_{v}"] = dice.deviations(count) * (population > 1)
            columns[f"mean_{v}"] = 5 * dice.positive(count)
        columns[f"range_{v}"] = dice.deviations(count)
        if dice.chance(0.15):
            columns[f"deff_{v}"] = dice.rng.uniform(0.5, 4, count)
        if dice.chance(0.1):
            columns[f"response_rate_{v}"] = dice.rng.choice([0.4, 0.75, 1], count)
    if dice.chance(0.2):
        columns["deff"] = dice.rng.uniform(0.5, 4, count)
    if dice.chance(0.2):
        columns["response_rate"] = dice.rng.choice([0.5, 0.7, 0.9, 1], count)
    if dice.chance(0.1):
        columns |= {f"c_{v}": dice.costs(count) for v in variables}
    elif dice.chance(0.85):
        columns["c_h"] = dice.costs(count)
    return columns | {"importance": dice.deviations(count)} | _domains(dice, count)


def _close_contest(dice, variables):
    """Make strata so alike that many plans are nearly the best, to try a solver's tolerances."""
    count = dice.pick(2, 3, 3, 4, 4)
    columns = {"N_h": dice.whole(30, 60, count), "n_max": np.full(count, WIDTHS[count] + 1)}
    for v in variables:
        columns[f"s_{v}"] = dice.rng.uniform(5, 10, count)
        sign = -1 if v == "y" else 1  # A CV divides by the size of the mean.
        columns[f"mean_{v}"] = sign * dice.rng.uniform(20, 40, count)
    spread = dice.pick(0.3, 1e-5, 1e-6, 1e-6, 1e-7, 1e-7)
    columns["c_h"] = dice.pick(1, 1, 5) + spread * dice.rng.uniform(-1, 1, count)
    return columns | _domains(dice, count)


def _domains(dice, count):
    district = dice.whole(0, 3, count)
    return {
        "region": np.where(district < 2, "north", "south"),
        "district": district,
        "sector": dice.some(count, 0.5),
    }


def _sizes_and_bounds(dice, count, options):
    width = WIDTHS[count]
    population = dice.whole(dice.pick(1, width // 2, width), width, count)
    columns, most = {}, population
    if dice.chance(0.5):
        large = dice.some(count, 0.7)
        scale = dice.pick(1, 1, 10, 10**4, 10**8)
        population = np.where(large, dice.whole(3, 9, count) * 100 * scale, population)
        least = large * dice.whole(1, 200, count) * dice.chance(0.25)
        most = np.minimum(population, least + dice.whole(width // 2 + 1, width, count))
        columns["n_max"] = np.where(most < population, most, dice.pick(np.nan, most))
        if least.any():
            columns["n_min"] = np.where(large, least, np.nan)
    if "n_min" not in columns and dice.chance(0.15):
        columns["n_min"] = np.where(dice.some(count, 0.7), dice.whole(0, 3, count), np.nan)
    if dice.chance(0.15):
        # Now and then this contradicts n_max.
        columns["take_all"] = dice.some(count, 0.3) & ((most == population) | (count == 1))
    if dice.chance(0.15):
        columns["n_done"] = dice.whole(0, most) * dice.some(count, 0.6)
    if dice.chance(0.12):
        heaviest = float((population / most).max())
        options["max_weight"] = heaviest * dice.pick(1, 1.5, 2, 3.3)
    return columns | {"N_h": _with_an_empty_stratum(dice, population)}


def _with_an_empty_stratum(dice, population):
    if len(population) > 1 and dice.chance(0.1):
        return population * (np.arange(len(population)) != dice.rng.integers(len(population)))
    return population


def _equal_units(dice, variables, options):
    count = dice.pick(1, 2, 2, 3)
    width = {1: 40, 2: 7, 3: 4}[count]
    units, elements = dice.whole(1, width, count), dice.whole(1, width, count)
    columns = {"M_h": elements, "c1_h": dice.costs(count), "c2_h": dice.costs(count)}
    if dice.chance(0.4):
        columns["n_max"] = units + 1
        units = units * dice.pick(2, 50, 10**5)
    elif dice.chance(0.25):
        columns["take_all"] = dice.some(count, 0.4)
    if dice.chance(0.15):
        columns["n_min"] = dice.whole(1, 3, count)
    for v in variables:
        columns[f"sb_{v}"] = dice.deviations(count) * (units > 1)
        columns[f"sw_{v}"] = dice.deviations(count) * (elements > 1)
    options["estimator"] = dice.pick("ratio", "unbiased")
    return columns | {"N_h": _with_an_empty_stratum(dice, units)}


def _unequal_units(dice, variables, options):
    count = dice.whole(2, 6)
    elements = dice.whole(1, {2: 25, 3: 11, 4: 6, 5: 4, 6: 3}[count], count)
    stratum = dice.whole(0, dice.pick(0, 1), count)
    columns = {"M_hi": elements, "c1_h": dice.costs(2)[stratum], "c2_h": dice.costs(2)[stratum]}
    if stratum.any():
        columns["region"], options["by"] = stratum, "region"
    if dice.chance(0.2):
        columns["n_max"] = dice.whole(2, 4, 2)[stratum]
    if dice.chance(0.15):
        columns["take_all"] = dice.some(2, 0.5)[stratum]
    for v in variables:
        if dice.chance(0.15):
            columns[f"prop_{v}"] = dice.whole(0, elements) / elements
        else:
            columns[f"mean_{v}"] = dice.positive(count)
            columns[f"s_{v}"] = dice.deviations(count) * (elements > 1)
    if dice.chance(0.6):
        options["estimator"] = dice.pick("ratio", "unbiased", "unbiased")
    return columns


# Limits


def _choose_currency(dice, method, columns, options):
    """Choose between n= and budget=. `_size` fills in the amount."""
    priced = any(name.startswith("c_") for name in columns)
    if method != "two_stage" and (not priced or dice.chance(0.3)):
        options["n"] = None
        return
    if dice.chance(0.25):
        options["overhead"] = dice.pick(0.1, 7, 33.3)
    if method != "two_stage" and dice.chance(0.25):
        options["probability"] = dice.pick(0.5, 0.8, 0.95, 0.999)
        columns["var_c_h"] = dice.deviations(len(columns["N_h"])) * dice.pick(0.01, 0.3)


def _any_plan(dice, design):
    most = design.most.astype(int)
    return dice.whole(np.minimum(design.least.astype(int), most), most)[None].astype(float)


def _size(dice, design, anchor, exact):
    factor = 1 if exact else dice.near_one()
    if "n" in design.options:
        return {"n": round(anchor.sum() * factor)}
    return {"budget": float(design.outlay(anchor)[0]) * factor + design.options.get("overhead", 0)}


def _targets(dice, design, anchor, exact):
    targets = []
    for _ in range(dice.pick(1, 1, 2, 2, 3, 4)):
        # A scope that is used twice makes two targets overlap.
        if not (targets and dice.chance(0.25)):
            scope = _scope(dice, design)
        has_cv = all(design.mean(v, rows) for v, rows in design.estimates(scope))
        measure = dice.pick(*MEASURES) if has_cv else dice.pick("se", "moe")
        target = scope | {measure: None}
        if measure == "moe" and dice.chance(0.5):
            target["level"] = dice.pick(0.8, 0.9, 0.99)
        reached = float(design.reached(anchor, target)[0]) or 0.01  # A target must be above 0.
        target[measure] = reached * (1 if exact and dice.chance(0.85) else dice.near_one())
        targets.append(target)
    return targets


def _out_of_reach(dice, design):
    """Return a target near what the upper bounds give one of its estimates. It may be undefined."""
    measure = dice.pick("cv", *MEASURES)
    target = _scope(dice, design) | {measure: None}
    best = design.reached(design.most[None], dice.pick(*design.one_by_one(target)))[0]
    factor = dice.pick(0.5, 0.9, 1 - 1e-9, 1, 1.1)
    return [target | {measure: float(best) * factor if best > 0 else 0.01}]


def _scope(dice, design):
    scope = {}
    if dice.chance(0.6):
        scope["variable"] = dice.pick(*design.variables)
    if dice.chance(0.6):
        scope["by"] = dice.pick(*DOMAINS)
        if dice.chance(0.4):
            scope["domain"] = dice.pick(*design.domains(scope["by"]))
    return scope


def _stated_ends(dice, design, anchor):
    """Return lower= and upper=, with an upper end that the anchor reaches."""
    variances = design.overall_variances(anchor)[0].tolist()
    upper = {
        v: (variance or 0.01) * dice.pick(1, 1.2, 2)
        for v, variance, weight in zip(design.variables, variances, design.weights, strict=True)
        if weight
    }
    return {"lower": {v: x * dice.pick(0, 0.5, 0.9) for v, x in upper.items()}, "upper": upper}
