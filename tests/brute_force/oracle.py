"""What a case allows and what it aims at, for every possible plan."""

import numpy as np

from tests.brute_force import quotas
from tests.brute_force.designs import design_of

# The manual's tolerances: budgets and targets hold to the first, and `optimal` to the second.
HOLDS = 1e-12
PROVED = 1e-9
# Sizes in fractions keep their quotas to this.
HOLDS_IN_FRACTIONS = 1e-9
# Floating-point error in this package's own sums. A plan this near a limit meets it exactly.
NOISE = 1e-13
# Steps of a rule that are this near are tied.
TIED = 1e-11
# Sizes from a continuous solver, and rules that are built on them, are known only this well.
SOLVED = 1e-6
# A fuzzy gap is relative to the membership, or to this if that is smaller.
LEAST_MEMBERSHIP = 0.01
AVERAGES = {"cochran": 1, "chatterjee": 2}


class Oracle:
    def __init__(self, case):
        self.case, self.options = case, case.options
        self.design = design_of(case.method, case.columns, case.options)
        self.whole = self.options.get("integer", True)
        self.criterion = self.options.get("criterion", "trace")
        self.ends = {}  # for fuzzy: each variable's L and U
        self.falls_back = False  # for a rule: whether quotas rule out its own plan
        self.quotas = quotas.quota_rows(self.design, self.options.get("quotas", []))
        self.quota_tolerance = (HOLDS if self.whole else HOLDS_IN_FRACTIONS) + NOISE
        self.targets = [own for target in case.targets for own in self.design.one_by_one(target)]
        self.unreachable = [own for own in self.targets if not self._is_reachable(own)]
        self.skipped = self.unreachable if self.options.get("unreachable") == "skip" else []
        self.binding = [own for own in self.targets if own not in self.skipped]
        if self.criterion == "max_target":
            self.binding = []
        plans = self.design.every_plan()
        self.affordable = plans[self.fits(plans, NOISE)]
        # pdalloc may return these too, though it need not find them.
        self.allowed = plans[self.fits(plans, HOLDS + NOISE)]

    # Feasibility

    def _is_reachable(self, target):
        return self.design.stretch(self.design.most[None], target)[0] <= 1 + HOLDS

    def fits(self, plans, tolerance):
        return self.has_size(plans, tolerance) & quotas.keep(self.quotas, plans, tolerance)

    def has_size(self, plans, tolerance):
        """Say which plans have the size asked for, or keep the budget."""
        if "n" in self.options:
            return np.abs(plans.sum(axis=1) - self.options["n"]) <= tolerance * self.options["n"]
        spent = self.design.outlay(plans) + self.options.get("overhead", 0)
        return spent <= self.options.get("budget", np.inf) * (1 + tolerance)

    def meets_targets(self, plans, tolerance):
        met = np.ones(len(plans), dtype=bool)
        for target in self.binding:
            met &= self.design.stretch(plans, target) <= 1 + tolerance
        for variable, limit in self._held_variances().items():
            variance = self.design.variance(plans, variable, self.design.domains()[None])
            met &= variance <= limit * (1 + tolerance) ** 2
        return met

    def feasible_plans(self):
        return self.affordable[self.meets_targets(self.affordable, NOISE)]

    # Criteria

    def terms(self):
        """List the weight, variable and rows of each term of the criterion."""
        design = self.design
        domains = design.domains(
            self.options.get("by") if self.case.method != "two_stage" else None
        )
        weighted = zip(design.weights, design.variables, strict=True)
        return [(w, v, rows) for w, v in weighted if w for rows in domains.values()]

    def divisor(self, variable, rows):
        """Return what the criterion divides a variance by: 1, the squared mean, or V*."""
        if self.criterion.endswith("cv"):
            return self.design.mean(variable, rows) ** 2
        if not self.criterion.endswith("relative"):
            return 1.0
        coefficient = self.design.coefficient(variable, rows)
        least = self.design.variance(self.design.continuous_optimum(coefficient), variable, rows)
        return least if least > HOLDS * (coefficient / self.design.most).sum() else 0.0

    def divides_by_zero(self):
        return any(self.divisor(v, rows) == 0 for _, v, rows in self.terms())

    def objective(self, plans):
        """Return what the method minimises."""
        if not {"n", "budget"} & set(self.options):
            return self.design.cost(plans)
        if self.case.method == "fuzzy":
            return self._fuzzy_objective(plans)
        if self.criterion == "max_target":
            return np.max([self.design.stretch(plans, own) for own in self.targets], axis=0) ** 2
        if self.falls_back:
            [(_, measure)] = self.groups()
            rate = self.design.rate if "budget" in self.options else 1
            return (1 / plans) @ (rate * measure**2)
        terms = [
            weight * self.design.variance(plans, v, rows) / self.divisor(v, rows)
            for weight, v, rows in self.terms()
        ]
        return np.max(terms, axis=0) if self.criterion.startswith("max_") else np.sum(terms, axis=0)

    def allowance(self, value, best, gap):
        """Return how far above the best a plan may be, given the gap that is claimed."""
        if gap == np.inf:  # The bound is 0.
            return gap
        if not (spans := self._spans()):
            return (gap + PROVED) * best
        cancellation = NOISE * max(self.ends[v][1] / span for v, span in spans.items())
        return (gap + PROVED) * max(abs(value), abs(best), LEAST_MEMBERSHIP) + cancellation

    # Fuzzy programming

    def _spans(self):
        """Return U − L for the variables in which they differ."""
        return {v: high - low for v, (low, high) in self.ends.items() if high - low > PROVED * high}

    def _held_variances(self):
        spans = self._spans()
        every = self.options.get("model") == "per_objective"
        return {
            v: high for v, (_, high) in self.ends.items() if spans and (every or v not in spans)
        }

    def memberships(self, plans):
        everywhere = self.design.domains()[None]
        return {
            v: (self.ends[v][1] - self.design.variance(plans, v, everywhere)) / span
            for v, span in self._spans().items()
        }

    def _fuzzy_objective(self, plans):
        """Return minus the membership, or Σ w·V/L if the variables share an optimum."""
        if not (memberships := self.memberships(plans)):
            return sum(
                weight * self.design.variance(plans, v, rows) / (self.ends[v][0] or 1)
                for weight, v, rows in self.terms()
            )
        weights = np.array([weight for weight, v, _ in self.terms() if v in memberships])
        shortfalls = 1 - np.column_stack(list(memberships.values()))
        if self.options["model"] == "maxmin":
            return (shortfalls * weights / weights.max()).max(axis=1) - 1
        if self.options["model"] != "additive":
            shortfalls = np.maximum(shortfalls, 0)
        return shortfalls @ weights / weights.sum() - 1

    # Rules

    def follows_one_rule(self):
        if self.case.method == "allocate":
            return not self._is_free(self.options["rule"])
        return self.criterion in AVERAGES

    def _is_free(self, rule):
        priced = any(name.startswith("c_") for name in self.design.columns)
        return rule == "optimum" or (rule == "neyman" and ("n" in self.options or not priced))

    def groups(self):
        """List the rows and the measure β of each group of strata that a rule binds."""
        everywhere = self.design.domains()[None]
        if self.criterion in AVERAGES:
            return self._average_of_optima(everywhere)
        if self.follows_one_rule():
            return [(everywhere, self._measure(self.options["rule"]))]
        if self.case.method != "mixed":
            return []
        rules = self.options["rules"] | {None: self.options.get("rest")}
        return [
            (rows, self._measure(rules[group]))
            for group, rows in self.design.domains(self.options["groups"]).items()
            if not self._is_free(rules[group])
        ]

    def _measure(self, rule):
        design, terms = self.design, self.terms()
        powers = {"equal": 0, "proportional": 1, "sqrt": 0.5}
        if rule in powers:
            return design.population ** powers[rule]
        if rule == "mean":
            return design.population * sum(w * design.stratum_means(v) for w, v, _ in terms)
        if rule == "range":
            return design.population * sum(w * design.columns[f"range_{v}"] for w, v, _ in terms)
        if rule == "neyman":
            parts = (
                w * design.coefficient(v, rows) / self.divisor(v, rows) for w, v, rows in terms
            )
            return np.sqrt(sum(parts))
        return design.columns[rule]

    def _average_of_optima(self, everywhere):
        power, total = AVERAGES[self.criterion], 0
        for weight, variable, rows in self.terms():
            optimum = self.design.continuous_optimum(self.design.coefficient(variable, rows))
            if optimum.sum() < self.options.get("n", 0) - SOLVED:
                return []  # The spare units may go anywhere, so the optimum is not unique.
            total += weight * optimum**power
        return [(everywhere, total ** (1 / power))]

    def scales(self, plans, rows, measure):
        """Return the least and the largest α at which α·β gives each plan's sizes in a group."""
        rounding, slack = (0.5, 0) if self.whole else (0, SOLVED)
        sizes, measure = plans[:, rows], measure[rows]
        grown, full = (
            sizes > self.design.least[rows] + slack,
            sizes >= self.design.most[rows] - slack,
        )
        with np.errstate(divide="ignore"):
            low = np.where(grown, (sizes - rounding) / measure, 0)
            high = np.where(full, np.inf, (sizes + rounding) / measure)
        return low.max(axis=1), high.min(axis=1)

    def keeps_rules(self, plans, groups, *, parted):
        """Say which plans keep every group's rule, with tied strata parted or together."""
        margin = TIED if self.rules_are_exact() else SOLVED
        kept = np.ones(len(plans), dtype=bool)
        for rows, measure in groups:
            low, high = self.scales(plans, rows, measure)
            kept &= low <= high * (1 + margin) if parted else low < high * (1 - margin)
        return kept

    def under_rules(self, plans):
        """Return those of the plans that `mixed` may give beside targets or quotas."""
        if self.case.method != "mixed" or not (self.targets or self.quotas):
            return plans
        if self.divides_by_zero():
            return plans[:0]
        kept = self.keeps_rules(plans, self.groups(), parted=False)
        if "n" in self.options:
            kept |= self.favours_earlier_rows(plans, self.groups())
        return plans[kept]

    def rules_are_exact(self):
        return self.whole and self.criterion not in AVERAGES

    def favours_earlier_rows(self, plans, groups):
        """Say which plans keep every group's rule when the earlier row wins each tie."""
        handicap = 1 - 3 * TIED * np.arange(plans.shape[1])
        untied = [(rows, measure * handicap) for rows, measure in groups]
        return self.keeps_rules(plans, untied, parted=False)
