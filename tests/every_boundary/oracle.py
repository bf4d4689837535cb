"""Every stratification of a tiny frame, with every whole allocation. It uses nothing of pdalloc.

A stratum is a frozenset of row numbers, and a layout a frozenset of strata. Moments are exact
fractions, so that giants and large offsets cost the oracle no digits.
"""

from fractions import Fraction
from itertools import product
from math import ceil
from statistics import NormalDist, variance

import numpy as np

Z_95 = NormalDist().inv_cdf(0.975)
# A quotient this near above a whole number is that number: 2 / 0.4 asks for 5 units.
NEARLY_WHOLE = 1e-12


class UndefinedError(Exception):
    """The request divides by zero, and has no answer."""


def layouts_of(frame, options):
    """Return every allowed stratification."""
    along = options["along"]
    cell = frame["cell"].tolist() if "within" in options else [0] * len(frame)
    forced = frame["must"].tolist() if "take_all" in options else [False] * len(frame)
    missing = frame[along].isna().any(axis=1).tolist()
    columns = {name: frame[name].tolist() for name in along}

    def by_cell(rows):
        return [frozenset(i for i in rows if cell[i] == own) for own in {cell[i] for i in rows}]

    def cuttings(rows, classes):
        """Return all ways to make at most so many boxes by cutting one box in two at a time."""
        found = {frozenset([rows])}
        for name, values in columns.items() if classes > 1 else ():
            for boundary in options.get("candidates", {}).get(name, {values[i] for i in rows}):
                below = frozenset(i for i in rows if values[i] < boundary)
                for left in range(1, classes) if below and below != rows else ():
                    sides = cuttings(below, left), cuttings(rows - below, classes - left)
                    found |= {a | b for a, b in product(*sides)}
        return found

    rows = range(len(frame))
    fixed = by_cell([i for i in rows if forced[i]])
    fixed += by_cell([i for i in rows if missing[i] and not forced[i]])
    free = frozenset(i for i in rows if not (forced[i] or missing[i]))
    cells, least = by_cell(free), options.get("min_size", 1 if options.get("common") else 2)
    choices = []
    for group in [free] if options.get("common") else cells:
        ways = [
            [stratum for box in boxes for stratum in by_cell(box)]
            for boxes in cuttings(group, options["classes"])
        ]
        choices.append([way for way in ways if all(len(s) >= least or s in cells for s in way)])
    return {frozenset(fixed).union(*ways) for ways in product(*choices)}


def _measured(measure, value, variances):
    """Return the cv, se or moe. The CV of an estimate of 0 is infinite."""
    if measure == "cv":
        return np.sqrt(variances) / abs(value) if value else np.full(len(variances), np.inf)
    return np.sqrt(variances) * (Z_95 if measure == "moe" else 1)


class Oracle:
    """The arrays that its methods return have a value for every plan."""

    def __init__(self, frame, options):
        self.frame, self.options = frame, options
        # Sorted, so that a case does not depend on the order of a set.
        layouts = sorted(sorted(map(sorted, own)) for own in layouts_of(frame, options))
        layouts = [[frozenset(stratum) for stratum in own] for own in layouts]
        self.strata = list(dict.fromkeys(stratum for own in layouts for stratum in own))
        self.response = {s: self._mean_of("response_rate", s) for s in self.strata}
        sizes = {s: range(self._least_size(s), len(s) + 1) for s in self.strata}
        #: A piece is a stratum with a size, and a plan a sorted row of pieces, padded with -1.
        self.pieces = [(s, n) for s in self.strata for n in sizes[s]]
        self._number = {piece: k for k, piece in enumerate(self.pieces)}
        self._width = max(map(len, layouts))
        rows = []
        for own in layouts:
            choices = [[self._number[s, n] for n in sizes[s]] for s in own]
            rows += product(*choices, *[[-1]] * (self._width - len(own)))
        self.plans = np.sort(rows, axis=1)
        self.units = self._add_up([n for _, n in self.pieces])
        rate = {s: self._mean_of("cost", s) for s in self.strata}
        self.cost = self._add_up([n * rate[s] for s, n in self.pieces])

    def _mean_of(self, argument, stratum):
        given = self.options.get(argument, 1.0)
        return (
            self.frame[given].to_numpy()[list(stratum)].mean() if isinstance(given, str) else given
        )

    def _least_size(self, stratum):
        if "take_all" in self.options and self.frame["must"].iloc[min(stratum)]:
            return len(stratum)
        least = self.options.get("n_min", 2 / self.response[stratum])
        least = max(least, len(stratum) / self.options.get("max_weight", np.inf))
        return min(ceil(least - NEARLY_WHOLE), len(stratum))

    def _add_up(self, of_pieces):
        return np.array([*of_pieces, 0.0])[self.plans].sum(axis=1)

    def find(self, pieces):
        """Return the number of the plan with these strata and sizes, or None if it is barred."""
        if len(pieces) > self._width or not all(piece in self._number for piece in pieces):
            return None
        row = [self._number[piece] for piece in pieces] + [-1] * (self._width - len(pieces))
        found = np.flatnonzero((self.plans == sorted(row)).all(axis=1))
        return int(found[0]) if len(found) else None

    # Precision

    def variance_of_total(self, z):
        """Return Σ N²·S²·(1/(r·n) − 1/N)."""
        spread = {s: float(variance([z[i] for i in s])) if len(s) > 1 else 0 for s in self.strata}
        fpc = self.options.get("fpc", True)
        return self._add_up(
            [
                len(s) ** 2 * spread[s] * (1 / (self.response[s] * n) - fpc / len(s))
                for s, n in self.pieces
            ]
        )

    def estimates(self, variable, by=None, of="mean"):
        """Yield each domain's value, and the variances of its estimate."""
        top, bottom = self.options.get("ratios", {}).get(variable, (variable, None))
        labels = [0] * len(self.frame) if by is None else self.frame[by].tolist()
        for label in sorted(set(labels)):
            inside = [Fraction(own == label) for own in labels]
            y = self._times(top, inside)
            x = inside if bottom is None else self._times(bottom, inside)
            if not sum(x):
                raise UndefinedError
            ratio = sum(y) / sum(x)
            residuals = [a - ratio * b for a, b in zip(y, x, strict=True)]
            if of == "mean":
                yield float(ratio), self.variance_of_total(residuals) / float(sum(x)) ** 2
            else:
                yield float(sum(y)), self.variance_of_total(y if bottom is None else residuals)

    def _times(self, column, factors):
        return [Fraction(a) * b for a, b in zip(self.frame[column].tolist(), factors, strict=True)]

    def reached(self, measure, variable, by=None, of="mean"):
        """Return the worst cv, se or moe among the domains."""
        each = [_measured(measure, *estimate) for estimate in self.estimates(variable, by, of)]
        if np.isinf(each).any():
            raise UndefinedError
        return np.max(each, axis=0)

    # The request

    @property
    def variables(self):
        return [*self.options["variables"], *self.options.get("ratios", {})]

    def fits(self, tolerance):
        """Say which plans have the size, or keep the budget."""
        if "n" in self.options:
            return self.units == self.options["n"]
        spent = self.cost + self.options.get("overhead", 0)
        return spent <= self.options.get("budget", np.inf) * (1 + tolerance)

    def counted(self, of, cell=None):
        """Return the units, respondents or cost in a cell, or in all."""
        argument = {"respondents": "response_rate"}.get(of, of)
        cells = self.frame["cell"].tolist()
        each = {
            s: (1 if of == "n" else self._mean_of(argument, s)) * (cell in (None, cells[min(s)]))
            for s in self.strata
        }
        return self._add_up([n * each[s] for s, n in self.pieces])

    def keeps_quotas(self, tolerance):
        """Say which plans keep every quota."""
        kept = np.ones(len(self.plans), dtype=bool)
        for quota in self.options.get("quotas", []):
            cells = set(self.frame["cell"]) if "by" in quota else [None]
            for cell in [quota["domain"]] if "domain" in quota else cells:
                reached = self.counted(quota["of"], cell)
                kept &= reached >= quota.get("min", quota.get("exactly", 0)) * (1 - tolerance)
                kept &= reached <= quota.get("max", quota.get("exactly", np.inf)) * (1 + tolerance)
        return kept

    def strains(self):
        """Return reached precision over its target, for each target, variable and domain."""
        options, found = self.options, {}
        for target in [options, *options.get("targets", [])]:
            by, of = target.get("by"), target.get("of", "mean")
            for measure in {"cv", "se", "moe"} & set(target):
                limits = target[measure]
                if not isinstance(limits, dict):
                    names = [target["variable"]] if "variable" in target else self.variables
                    limits = dict.fromkeys(names, limits)
                labels = [None] if by is None else sorted(set(self.frame[by]))
                for name, limit in limits.items():
                    for label, estimate in zip(labels, self.estimates(name, by, of), strict=True):
                        found[name, label, of, measure, limit] = (
                            _measured(measure, *estimate) / limit
                        )
        return found

    def objective(self, tolerance):
        """Return what is to be least: the cost, or under a size the criterion."""
        criterion, fits = self.options.get("criterion"), self.fits(tolerance)
        if criterion is None or not fits.any():
            return self.cost
        weights, by = self.options.get("weights", {}), self.options.get("by")
        found = [
            (weights.get(name, 1), value, variances)
            for name in self.variables
            for value, variances in self.estimates(name, by)
        ]
        terms = []
        for weight, value, variances in found:
            # A lone term is least in the same plan whatever its V*, even if that is 0.
            least = variances[fits].min() if len(found) > 1 else 1
            divisor = {"cv": value**2, "relative": least}.get(criterion.removeprefix("max_"), 1)
            if not divisor:
                raise UndefinedError
            terms.append(weight * variances / divisor)
        return np.max(terms, axis=0) if criterion.startswith("max_") else np.sum(terms, axis=0)
