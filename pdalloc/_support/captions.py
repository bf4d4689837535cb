"""Plain words for the fields and columns of a plan's workbook and report."""

from collections.abc import Hashable

#: The columns of a plan that come first, in this order.
ALLOCATION = {
    "N_h": "Population",
    "W_h": "Area or share",
    "K_h": "Clusters",
    "M_h": "Cluster size",
    "M_hi": "Cluster size",
    "n_h": "Sample size",
    "n_certain": "Certain clusters",
    "m_h": "Take per cluster",
    "m_hi": "Take if drawn",
    "inclusion_prob": "Chance of selection",
    "n_done": "Already sampled",
    "n_add": "Still to sample",
    "n_respondents": "Expected respondents",
    "stratum_cost": "Cost",
    "design_weight": "Weight",
}
#: What a report calls a stratum's figures in two stages, where that differs.
IN_TWO_STAGES = {
    "n_h": "Clusters to draw",
    "mean_take": "Mean take",
    "elements": "Expected elements",
    "design_weight": "Mean weight",
}
_OTHER_COLUMNS = {
    "c_h": "Cost per unit",
    "c1_h": "Cost per cluster",
    "c2_h": "Cost per element",
    "n_min": "Least sample",
    "n_max": "Largest sample",
    "n_continuous": "Sample before rounding",
    "variance": "Part of the variance",
}
_PREFIXES = {"mean_": "Mean", "s_": "Standard deviation", "prop_": "Proportion"}

#: The domain of an estimate that has none.
EVERYONE = "whole population"
#: The columns of the reports on precision and quotas, in order.
REPORT = {
    "variable": "Variable",
    "by": "Grouped by",
    "domain": "Group",
    "of": "Quantity",
    "measure": "Measure",
    "target": "Target",
    "min": "At least",
    "max": "At most",
    "reached": "Reached",
    "met": "Met",
    "best": "Best possible",
    "n": "Sample size",
    "n_respondents": "Expected respondents",
    "estimate": "Expected value",
    "se": "Standard error (se)",
    "cv": "Relative error (cv)",
    "moe": "Margin of error (moe)",
    "reported_moe": "Margin to be reported",
    "deff": "Design effect",
    "price": "Cost of tightening",
}

#: Shorter captions, for a page of 80 columns.
SHORT = {
    "n_respondents": "Expected answers",
    "se": "Standard error",
    "cv": "CV",
    "moe": "Margin of error",
}

#: The fields of a summary that are shown as percentages.
FRACTIONS = ("loss", "gap", "boundary_gap", "probability")
_SUMMARY = {
    "n": ("Sample size", "The units to draw; in two stages, the clusters."),
    "elements": ("Elements", "The expected number, in all the clusters that are drawn."),
    "cost": ("Cost", "Expected, without overhead. Where no costs were given, each unit costs 1."),
    "budget": ("Budget", ""),
    "overhead": ("Overhead", "The fixed part of the budget."),
    "unspent": ("Unspent", "What is left of the budget."),
    "targets_met": (
        "Targets met",
        "See the sheet Precision. Margins of error are at 95%, unless their target has another "
        "level. The cost of tightening is for 1% of a target.",
    ),
    "quotas_met": ("Quotas met", "See the sheet Quotas. The cost of tightening is for one unit."),
    "unchecked": ("Not checked", "The plan was edited or lost its record, so these are unknown."),
    "method": ("Method", "How the sizes were chosen. With evaluate, they were given."),
    "cost_sd": ("Spread of the cost", "Its standard deviation from one draw to another."),
    "variance": ("Variance", "Of the estimated means, weighted over the variables."),
    "efficiency": ("Efficiency", "Above 1, more precise than a proportional sample of this cost."),
    "loss": (
        "Variance above the least",
        "Against a design that aims only at the overall variance, with no targets, quotas or whole "
        "numbers. It is what those take, and is not waste.",
    ),
    "status": (
        "Status",
        "optimal: proved to be the best. bounded: within the gap of the best. searched: the best "
        "found, with no proof. rule: not optimised.",
    ),
    "gap": ("Gap", "No plan can be better by more than this."),
    "stretch": ("Stretch", "The largest ratio of a reached to an asked standard error."),
    "boundary_status": ("Status of the boundaries", "searched: the best found, with no proof."),
    "boundary_gap": ("Gap of the boundaries", "No boundaries can be better by more than this."),
    "probability": ("Chance of keeping the budget", ""),
}


def of_summary(name: str) -> tuple[str, str | None]:
    """Return a field's caption and its meaning."""
    if name in _SUMMARY:
        caption, meaning = _SUMMARY[name]
        return caption, meaning or None
    kind, _, variable = name.partition("_")
    if kind in ("variance", "efficiency", "membership"):
        return f"{kind.capitalize()}: {variable}", None
    return name.replace("_", " ").capitalize(), None


def of_column(name: Hashable) -> str | None:
    """Return the caption of a plan's column, if it has one."""
    by_prefix = (words for prefix, words in _PREFIXES.items() if str(name).startswith(prefix))
    return (ALLOCATION | _OTHER_COLUMNS).get(str(name)) or next(by_prefix, None)
