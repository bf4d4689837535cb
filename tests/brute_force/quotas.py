"""Quotas, by the manual: a limit on a weighted sum of sizes, for each quota and domain."""

from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    by: str | tuple | None
    domain: object
    of: str
    rates: np.ndarray  # what a unit of each stratum counts for: 0 outside the domain
    low: float
    high: float

    def kept_by(self, plans, tolerance):
        reached = plans @ self.rates
        return (reached >= self.low * (1 - tolerance)) & (reached <= self.high * (1 + tolerance))

    def stated(self):
        """Return the quota that states this row alone."""
        by = list(self.by) if isinstance(self.by, tuple) else self.by
        scope = {} if by is None else {"by": by, "domain": self.domain}
        ends = {"min": self.low, "max": self.high}
        if self.low == self.high:
            ends = {"exactly": self.low}
        return scope | {"of": self.of} | {side: x for side, x in ends.items() if np.isfinite(x)}


def unit_rates(design, of):
    if of == "respondents":
        return design.columns["response_rate"]
    return design.rate if of == "cost" else np.ones(len(design.population))


def quota_rows(design, quotas):
    rows = []
    for quota in quotas:
        by, of = quota.get("by"), quota.get("of", "n")
        for label, inside in design.domains(by).items():
            if quota.get("domain", label) != label:
                continue
            low, high, exact = (_end(quota, side, label) for side in ("min", "max", "exactly"))
            low, high = np.fmax.reduce([low, exact, -np.inf]), np.fmin.reduce([high, exact, np.inf])
            if np.isfinite([low, high]).any():
                rates = unit_rates(design, of) * inside
                keys = tuple(by) if isinstance(by, list) else by
                rows.append(Row(keys, label, of, rates, float(low), float(high)))
    return rows


def _end(quota, side, label):
    stated = quota.get(side, np.nan)
    return stated.get(label, np.nan) if isinstance(stated, dict) else stated


def keep(rows, plans, tolerance):
    """Say which plans keep every row."""
    kept = np.ones(len(plans), dtype=bool)
    for row in rows:
        kept &= row.kept_by(plans, tolerance)
    return kept
