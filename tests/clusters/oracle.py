"""Every whole (n, m) of a tiny cluster design, with its cost and variances. No pdalloc here."""

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, floor

import numpy as np


@dataclass
class Choice:
    """One stratum's design. `variance` is of its total, by variable and by domain (None: all)."""

    cost: float
    elements: float
    variance: dict
    certain: int = 0
    pi: np.ndarray | None = None
    takes: np.ndarray | None = None


def reach(sizes, n):
    """Return λx exactly, where the min(1, λx) add up to n."""
    x = [Fraction(int(size)) for size in sizes]
    if n == len(x):
        return [size / min(x) for size in x]
    rest = sorted(x)
    while n * rest[-1] >= sum(rest):
        rest.pop()
        n -= 1
    return [size * n / sum(rest) for size in x]


def rosen(totals, pi):
    uncertain = pi < 1
    if not uncertain.any():
        return 0.0
    b, z = (pi * (1 - pi))[uncertain], (totals / pi)[uncertain]
    return len(b) / (len(b) - 1) * float(b @ (z - b @ z / b.sum()) ** 2)


class Oracle:
    """The choices of each stratum of `table`, under the keyword arguments of `two_stage`."""

    def __init__(self, table, variables, options):
        self.options, self.variables, self.listed = options, variables, "M_hi" in table
        live = table[table["M_hi"] > 0] if self.listed else table
        self.strata = [
            {name: rows[name].to_numpy() for name in rows} for _, rows in live.groupby("stratum")
        ]
        self.domains = [None, *sorted(set(table["region"]))]
        self.count, self.mean = {}, {}
        for v in variables:
            for domain in self.domains:
                inside = [h for h in self.strata if domain in (None, h["region"][0])]
                counts = np.concatenate([self.persons(h, v) for h in inside])
                means = np.concatenate([h.get(f"mean_{v}", h.get(f"prop_{v}")) for h in inside])
                self.count[v, domain] = counts.sum()
                self.mean[v, domain] = counts @ means / counts.sum()
        self.choices = [self.choices_of(h) for h in self.strata]

    def persons(self, h, v):
        elements = h["M_hi"] if self.listed else h["N_h"] * h.get("M_h", 1)
        return elements * h.get(f"eligible_{v}", 1.0)

    def choices_of(self, h):
        if self.listed:
            clusters, largest = len(h["M_hi"]), h["M_hi"].max()
        elif "M_h" in h:
            clusters, largest = h["N_h"][0], h["M_h"][0]
        else:
            clusters = h.get("K_h", h["N_h"])[0]
            largest = ceil(h["N_h"][0] / h.get("K_h", [1])[0])
        asked = max(self.options.get("n_min", 2), h.get("n_min", [0])[0])
        least = clusters if h.get("take_all", [False])[0] else min(asked, clusters)
        counts = range(least, min(clusters, h.get("n_max", [clusters])[0]) + 1)
        m_min, m_max = h.get("m_min", [1])[0], h.get("m_max", [largest])[0]
        takes = range(m_min, max(m_min, min(m_max, largest)) + 1)
        if "m" in self.options:
            takes = [self.options["m"]]
        if not self.listed:
            room = h["N_h"][0] * h.get("M_h", [1])[0]
            return {(n, m): self.of_row(h, n, m) for n in counts for m in takes if n * m <= room}
        found = {(n, m): self.of_list(h, n, m) for n in counts for m in takes}
        estimable = {key: c for key, c in found.items() if key[0] - c.certain != 1}
        return found if least == 1 or not estimable else estimable

    def spread(self, h, v):
        """Return s², the icc, and the respondents per selected element."""
        if f"prop_{v}" in h:
            p, count = h[f"prop_{v}"], h.get("M_hi", h.get("N_h")).sum()
            square = p * (1 - p) * count / (count - 1)
        else:
            square = h.get(f"s_{v}", h.get(f"sw_{v}")) ** 2
        rate = h.get("response_rate", 1.0) * h.get(f"eligible_{v}", 1.0)
        return square, h.get(f"icc_{v}", h.get("icc")), rate

    def of_row(self, h, n, m):
        fpc, variance = self.options.get("fpc", True), {}
        for v in self.variables:
            (square, icc, rate), count = self.spread(h, v), self.persons(h, v)
            if icc is None:
                between = h[f"sb_{v}"] ** 2 * (1 / n - fpc / h["N_h"])
                within = square / n * (1 / (m * rate) - fpc * h["N_h"] / count)
            else:
                between = square * icc * (1 / n - fpc / h.get("K_h", np.inf))
                within = square * (1 - icc) * (1 / (n * m * rate) - fpc / count)
            for domain in (None, h["region"][0]):
                variance[v, domain] = (count**2 * (between + within))[0]
        return Choice(h["c1_h"][0] * n + h["c2_h"][0] * n * m, n * m, variance)

    def of_list(self, h, n, m):
        by_size = self.options["selection"] == "pps"
        x = h[self.options.get("size", "M_hi")] if by_size else np.ones(len(h["M_hi"]))
        scaled = reach(x, n)
        pi = np.array([float(min(1, r)) for r in scaled])
        takes = np.minimum(h["M_hi"], [floor(m * max(1, r) + Fraction(1, 2)) for r in scaled])
        variance = {}
        for v in self.variables:
            (square, icc, rate), count = self.spread(h, v), self.persons(h, v)
            if icc is None:
                own = count**2 * square * (1 / (takes * rate) - 1 / count) / pi
            else:
                within = count**2 / (pi * takes * rate) - count
                own = square * (icc * count**2 * (1 / pi - 1) + (1 - icc) * within)
            means = h.get(f"mean_{v}", h.get(f"prop_{v}"))
            for domain in (None, h["region"][0]):
                centre = self.mean[v, domain] if self.options["estimator"] == "ratio" else 0
                variance[v, domain] = own.sum() + rosen(count * (means - centre), pi)
        cost = h["c1_h"][0] * n + h["c2_h"][0] * pi @ takes
        return Choice(cost, pi @ takes, variance, int((pi == 1).sum()), pi, takes)

    def over_plans(self, value):
        """Return the sum of `value(choice)` over the strata, for every plan."""
        total = np.zeros(1)
        for choices in self.choices:
            total = np.add.outer(total, [value(c) for c in choices.values()]).ravel()
        return total

    def costs(self):
        return self.over_plans(lambda choice: choice.cost)

    def variances(self, v, domain=None):
        """Return the variance of a domain's mean, for every plan."""
        total = self.over_plans(lambda choice: choice.variance.get((v, domain), 0.0))
        return np.maximum(total, 0) / self.count[v, domain] ** 2

    def measure(self, target):
        """Return what a target limits, for every plan."""
        key = target["variable"], target.get("domain")
        se = np.sqrt(self.variances(*key))
        if "cv" in target:
            return se / self.mean[key]
        return se * self.count[key] if target["of"] == "total" else se

    def position(self, pairs):
        """Return where the plan with these (n, m) stands among all plans."""
        places = [list(c).index(pair) for c, pair in zip(self.choices, pairs, strict=True)]
        return np.ravel_multi_index(places, [len(c) for c in self.choices])
