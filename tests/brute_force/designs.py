"""Bounds, variances and costs, by the manual's formulas.

A plan is a row of sizes for the non-empty strata. Methods take a matrix with a plan in each row.
"""

from statistics import NormalDist

import numpy as np

from tests.brute_force.case import measure_of


def round_up(x):
    """Round up, but not for floating-point noise, as in 21 / 0.7."""
    return np.ceil(np.round(x, 9))


def size_bounds(population, columns, options):
    """Return the least and the largest sizes. They cross if the request contradicts itself."""
    absent = np.full(len(population), np.nan)
    most = np.fmin(population, columns.get("n_max", absent))
    stated = np.fmax(columns.get("n_min", absent), options.get("n_min", np.nan))
    two_respondents = np.minimum(round_up(2 / columns.get("response_rate", 1.0)), most)
    floors = [
        np.ones(len(population)),
        np.where(np.isnan(stated), two_respondents, np.minimum(stated, population)),
        population * columns.get("take_all", False),
        columns.get("n_done", absent),
        round_up(population / options.get("max_weight", np.inf)),
    ]
    return np.fmax.reduce(floors), most


def squared_deviations(columns, variable, population):
    if f"prop_{variable}" not in columns:
        return columns[f"s_{variable}"] ** 2
    p = columns[f"prop_{variable}"]
    return np.where(population > 1, p * (1 - p) * population / np.maximum(population - 1, 1), 0)


class Design:
    """What one stage and two stages share. Subclasses set `population`, `least` and `most`."""

    def __init__(self, columns, options):
        self.occupied = columns["N_h" if "N_h" in columns else "M_hi"] > 0
        self.columns = {name: values[self.occupied] for name, values in columns.items()}
        self.options = options
        self.fpc = options.get("fpc", True)
        declaring = ("s_", "sb_", "prop_")
        declared = [name.split("_")[1] for name in columns if name.startswith(declaring)]
        self.variables = options.get("variables", declared)
        stated = options.get("weights", dict.fromkeys(self.variables, 1))
        weights = np.array([stated.get(v, 0) for v in self.variables])
        self.weights = weights / weights.sum()

    def every_plan(self):
        counts = np.maximum(self.most - self.least + 1, 0).astype(int)
        return np.indices(counts).reshape(len(counts), -1).T + self.least

    def domains(self, by=None):
        """Return each domain's label, with a mask of its rows."""
        if by is None:
            return {None: np.ones(len(self.population), dtype=bool)}
        if isinstance(by, str):
            labels = self.columns[by].tolist()
        else:
            labels = list(zip(*(self.columns[name].tolist() for name in by), strict=True))
        return {label: np.array([own == label for own in labels]) for label in labels}

    def stratum_means(self, variable):
        return self.columns.get(f"prop_{variable}", self.columns.get(f"mean_{variable}"))

    def mean(self, variable, rows):
        return np.average(self.stratum_means(variable)[rows], weights=self.population[rows])

    def overall_variances(self, plans):
        """Return a column of variances for each variable."""
        everywhere = self.domains()[None]
        return np.column_stack([self.variance(plans, v, everywhere) for v in self.variables])


class OneStage(Design):
    """V = Σ W²·deff·s²·(1/(r·n) − 1/N)."""

    def __init__(self, columns, options):
        super().__init__(columns, options)
        self.population = self.columns["N_h"].astype(float)
        self.least, self.most = size_bounds(self.population, self.columns, options)
        costs = [values for name, values in self.columns.items() if name.startswith("c_")]
        self.rate = sum(costs) if costs else np.ones(len(self.population))
        self.done = np.nan_to_num(self.columns.get("n_done", np.zeros(len(self.population))))
        self.z = NormalDist().inv_cdf(options.get("probability", 0.5))

    def sizes_in(self, plan):
        return plan["n_h"].to_numpy(dtype=float)[self.occupied]

    def response(self, variable):
        unit = self.columns.get("response_rate", 1.0)
        return unit * self.columns.get(f"response_rate_{variable}", 1.0)

    def spread(self, variable, rows):
        """Return W²·deff·s² for a domain's mean, and 0 outside the domain."""
        share = rows * self.population / self.population[rows].sum()
        deff = self.columns.get(f"deff_{variable}", self.columns.get("deff", 1.0))
        return share**2 * deff * squared_deviations(self.columns, variable, self.population)

    def coefficient(self, variable, rows):
        """Return what multiplies 1/n in the variance."""
        return self.spread(variable, rows) / self.response(variable)

    def variance(self, plans, variable, rows):
        respondents = plans * self.response(variable)
        left_out = (self.population - respondents) / self.population if self.fpc else 1.0
        return (left_out / respondents) @ self.spread(variable, rows)

    def cost(self, plans):
        return plans @ self.rate

    def cost_deviation(self, plans):
        return np.sqrt((plans - self.done) ** 2 @ self.columns["var_c_h"])

    def outlay(self, plans):
        """Return what must fit the budget: the cost, and the reserve for random costs."""
        return self.cost(plans) + (self.z * self.cost_deviation(plans) if self.z else 0)

    def estimates(self, target):
        """List the variable and the rows of each estimate that a target covers."""
        domains = self.domains(target.get("by"))
        labels = [target["domain"]] if "domain" in target else domains
        variables = [target["variable"]] if "variable" in target else self.variables
        return [(v, domains[label]) for v in variables for label in labels]

    def reached(self, plans, target):
        """Return the worst cv, se or moe among the estimates that a target covers."""
        measure, found = measure_of(target), []
        for variable, rows in self.estimates(target):
            error = np.sqrt(self.variance(plans, variable, rows))
            if measure == "cv":
                error /= abs(self.mean(variable, rows)) or np.nan
            if measure == "moe":
                error *= NormalDist().inv_cdf((1 + target.get("level", 0.95)) / 2)
            found.append(error)
        return np.max(found, axis=0)

    def stretch(self, plans, target):
        """Return the ratio of what is reached to what is asked, or NaN for an undefined CV."""
        return self.reached(plans, target) / target[measure_of(target)]

    def one_by_one(self, target):
        """Split a target into one for each variable and domain."""
        labels = [target["domain"]] if "domain" in target else self.domains(target.get("by"))
        variables = [target["variable"]] if "variable" in target else self.variables
        return [target | {"variable": v, "domain": label} for v in variables for label in labels]

    def continuous_optimum(self, coefficient):
        """Minimise Σ coefficient/n in real numbers, within the bounds and the size."""
        if "n" in self.options:
            return self._fill(np.sqrt(coefficient), np.ones(len(coefficient)), self.options["n"])
        net = self.options["budget"] - self.options.get("overhead", 0)
        sizes = self._fill(np.sqrt(coefficient / self.rate), self.rate, net)
        if not (self.z and self.columns["var_c_h"].any()):
            return sizes
        # The reserve is homogeneous in the new units, so it equals its gradient times them. Sizes
        # that are best at the rates of their own gradient are therefore the optimum.
        reserve, step, last = np.zeros(len(sizes)), 1.0, 0.0
        for _ in range(200):
            deviation = self.cost_deviation(sizes) or np.inf
            change = self.z * self.columns["var_c_h"] * (sizes - self.done) / deviation - reserve
            if np.abs(change / self.rate).max() < 1e-10:
                break
            step /= 2 if np.sum(change * last) < 0 else 1
            reserve, last = reserve + step * change, change
            rate = self.rate + reserve
            sizes = self._fill(np.sqrt(coefficient / rate), rate, net + reserve @ self.done)
        return sizes

    def _fill(self, measure, rate, total):
        """Return t·measure within bounds. Its cost is linear in t between the bounds' corners."""
        grows = measure > 0
        corners = np.array([self.least, self.most])[:, grows] / measure[grows]
        corners = np.sort(np.append(corners, 0))
        costs = np.clip(np.outer(corners, measure), self.least, self.most) @ rate
        return np.clip(np.interp(total, costs, corners) * measure, self.least, self.most)


class TwoStage(Design):
    """Simple random sampling at both stages. A plan holds each stratum's n, then each row's m.

    The variance of a stratum's total is N²·(1/n − 1/N)·S² + (N/n)·Σ M²·(1/m − 1/M)·s², where S² is
    the variance of the primary units' totals and the sum is over all its primary units.
    """

    def __init__(self, columns, options):
        super().__init__(columns, options)
        self.by_unit = "M_hi" in columns
        self.elements = self.columns["M_hi" if self.by_unit else "M_h"].astype(float)
        ones = np.ones(len(self.elements))
        self.copies = ones if self.by_unit else self.columns["N_h"].astype(float)
        self.population = self.copies * self.elements
        if self.by_unit:
            self.strata = np.array(list(self.domains(options.get("by")).values()))
        else:
            self.strata = np.eye(len(ones), dtype=bool)
        self.stratum, self.first_row = self.strata.argmax(axis=0), self.strata.argmax(axis=1)
        self.count = self.strata @ self.copies
        shared = {name: values[self.first_row] for name, values in self.columns.items()}
        least, most = size_bounds(self.count, shared, options)
        self.least, self.most = np.append(least, ones), np.append(most, self.elements)

    def sizes_in(self, plan):
        names = "n_h", "m_hi" if self.by_unit else "m_h"
        n, m = (plan[name].to_numpy(dtype=float)[self.occupied] for name in names)
        return np.append(n[self.first_row], m)

    def _between(self, variable, rows):
        """Return the variance of the primary units' totals in each stratum."""
        if not self.by_unit:
            return (self.elements * self.columns[f"sb_{variable}"]) ** 2
        means = self.stratum_means(variable)
        if self.options.get("estimator", "ratio") == "ratio":
            means = means - self.mean(variable, rows)
        totals = self.elements * means
        return np.array([totals[own].var(ddof=1) if own.sum() > 1 else 0 for own in self.strata])

    def variance(self, plans, variable, rows):
        n, m = np.hsplit(plans, [len(self.count)])
        if self.by_unit:
            squares = squared_deviations(self.columns, variable, self.elements)
        else:
            squares = self.columns[f"sw_{variable}"] ** 2
        between = self._between(variable, rows) * rows[self.first_row]
        within = squares * self.copies * rows
        first_stage = self.count * (self.count - self.fpc * n) / n
        second_stage = self.elements * (self.elements - self.fpc * m) / m
        second_stage *= (self.count / n)[:, self.stratum]
        return (first_stage @ between + second_stage @ within) / self.population[rows].sum() ** 2

    def cost(self, plans):
        n, m = np.hsplit(plans, [len(self.count)])
        drawn = (n / self.count)[:, self.stratum] * self.copies
        return (drawn * (self.columns["c1_h"] + self.columns["c2_h"] * m)).sum(axis=1)

    outlay = cost


def design_of(method, columns, options):
    return (TwoStage if method == "two_stage" else OneStage)(columns, options)
