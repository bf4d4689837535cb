"""Tiny frames and requests, each made from its number alone."""

from contextlib import suppress

import numpy as np
import pandas as pd

from tests.every_boundary.oracle import Oracle, UndefinedError

KINDS = ("shorthand", "targets", "n", "budget", "size and targets", "two columns")
CRITERIA = ("trace", "cv", "relative", "max_se", "max_cv", "max_relative")
SHAPES = ("skewed", "skewed", "skewed", "ties", "zeros", "negative", "giant", "constant", "offset")
HUGE = 1e9


def make_case(number, quotas=False):
    """Return the kind of request, and an oracle that holds the frame and the arguments."""
    rng, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]
    frame = _frame(rng)
    options = _rules(rng, frame, ["x", "w"] if kind == "two columns" else ["x"])
    if quotas and rng.random() < 0.6:
        options["within"] = "cell"
    oracle = Oracle(frame, options)
    options |= _request(rng, oracle, _pick(rng, KINDS[:-1]) if kind == "two columns" else kind)
    if quotas:
        options["quotas"] = _quotas(rng, oracle)
        if kind in ("shorthand", "targets", "size and targets") and rng.random() < 0.4:
            options["unreachable"] = "skip"
    return kind, oracle


def _quotas(rng, oracle):
    """Ask for about what a plan that meets the request takes, on the whole or in the cells."""
    options, working = oracle.options, oracle.fits(0)
    with suppress(UndefinedError):
        for strain in oracle.strains().values():
            working &= (strain <= 1) | (strain.min() > 1)
    plan = _pick(rng, np.flatnonzero(working)) if working.any() else 0
    counted = ["n", "n", *["cost"] * ("cost" in options)]
    counted += ["respondents"] * ("response_rate" in options)
    quotas = []
    for _ in range(_pick(rng, [1, 1, 2, 3])):
        of, cell = _pick(rng, counted), _pick(rng, [None, "a", "b", "b"])
        quota = {"of": of}
        if cell and "within" in options:
            quota |= {"by": "cell"} | ({"domain": cell} if rng.random() < 0.85 else {})
        reached = oracle.counted(of, cell if "by" in quota else None)[plan]
        if of == "n":
            value = max(int(reached) + _pick(rng, [-1, 0, 0, 0, 0, 0, 0, 1]), 1)
            ranges = [{"exactly": value}]
        else:
            value, ranges = max(round(float(reached * rng.uniform(0.9, 1.05)), 2), 1), []
        ranges += [{"min": value}, {"max": value}] * 2 + [{"min": value, "max": value + 1}]
        quotas.append(quota | _pick(rng, ranges))
    return quotas


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _column(rng, count):
    values = np.round(rng.lognormal(2, 1.2, count), 1) + 0.5
    match _pick(rng, SHAPES):
        case "ties":
            return rng.choice([1.0, 2.0, 5.0, 20.0], count)
        case "zeros":
            return values * (rng.random(count) < 0.5)
        case "negative":
            return np.round(values) - 12
        case "giant":
            values[rng.integers(count)] = HUGE
        case "constant":
            return np.full(count, 7.0)
        case "offset":
            return HUGE + np.round(values)
    return values


def _frame(rng):
    count = int(rng.integers(6, 15))
    frame = pd.DataFrame({name: _column(rng, count) for name in ("x", "w", "y")})
    if rng.random() < 0.5:
        frame["y"] = np.round(frame["x"] * rng.lognormal(0, 0.3, count), 1)
    first = _pick(rng, [1, count // 3, count // 2, count // 2])
    return frame.assign(
        base=rng.integers(1, 20, count).astype(float),
        cell=rng.permutation(np.where(np.arange(count) < first, "a", "b")),
        part=rng.permutation(np.where(np.arange(count) % 2, "p", "q")),
        must=rng.permutation(np.arange(count) < rng.integers(1, 3)),
        price=rng.choice([1, 1.5, 2.3, 7], count),
        rate=rng.choice([0.5, 0.8, 0.9, 1], count),
    )


def _rules(rng, frame, along):
    """Choose all but the targets and the size."""
    options = {
        "along": along,
        "classes": _pick(rng, [1, 2, 2, 3, 3, 3, 4]),
        "variables": _pick(rng, [["x"], ["x"], ["y"], ["x", "y"], ["x", "y", "w"]]),
    }
    boundaries = [*rng.choice(frame["x"], 3), *rng.choice(frame["x"], 2) + 0.25]
    optional = {
        "within": (0.4, "cell"),
        "domains": (0.2, "part"),
        "ratios": (0.2, {"share": ("y", "base")}),
        "candidates": (0.2, {"x": [float(own) for own in boundaries]}),
        "min_size": (0.4, _pick(rng, [1, 1, 3, 4])),
        "take_all": (0.15, "must"),
        "cost": (0.4, _pick(rng, [2.5, 1.1, "price", "price"])),
        "response_rate": (0.25, _pick(rng, [0.8, 0.5, "rate", "rate"])),
        "n_min": (0.6, _pick(rng, [1, 1, 1, 2, 3])),
        "max_weight": (0.15, _pick(rng, [1.5, 2, 3])),
        "fpc": (0.2, False),
        # A search that stops early tests the bound best, as its plans are often not the best.
        "effort": (0.35, 0.01),
    }
    options |= {name: value for name, (chance, value) in optional.items() if rng.random() < chance}
    if "within" in options and rng.random() < 0.4:
        options["common"] = True
    if "ratios" in options and rng.random() < 0.5:
        options["variables"] = []
    if rng.random() < 0.12:
        frame["whole"] = frame["x"]
        frame.loc[rng.choice(len(frame), rng.integers(1, 4), replace=False), "x"] = np.nan
        options["variables"] = [{"x": "whole"}.get(name, name) for name in options["variables"]]
    return options


def _request(rng, oracle, kind):
    """Ask for about what some plan gives, so that most requests bind and some are impossible."""
    options, plan = oracle.options, rng.integers(len(oracle.plans))
    groupings = [None, *(options[name] for name in ("within", "domains") if name in options)]

    # With both a size and targets, most would be impossible unless each were near the plan's.
    sized = kind == "size and targets"

    def scope():
        by = _pick(rng, groupings)
        return {"of": _pick(rng, ["mean", "total"])} | ({} if by is None else {"by": by})

    def limit(measure, variable, where):
        try:
            reached = oracle.reached(measure, variable, **where)[plan]
        except UndefinedError:
            reached = 0
        return float(f"{reached * rng.uniform(0.9 if sized else 0.6, 1.4):.4g}") or 0.1

    def target():
        measure, variable = _pick(rng, ["cv", "se", "moe"]), _pick(rng, oracle.variables)
        where = scope()
        return {"variable": variable, measure: limit(measure, variable, where)} | where

    if kind == "shorthand":
        measure, where = _pick(rng, ["cv", "se", "moe"]), scope()
        return {measure: {name: limit(measure, name, where) for name in oracle.variables}} | where
    if kind == "targets":
        return {"targets": [target() for _ in range(rng.integers(1, 4))]}

    request = {"criterion": _pick(rng, CRITERIA)}
    if (by := _pick(rng, groupings)) is not None:
        request["by"] = by
    if rng.random() < 0.3:
        request["weights"] = {name: _pick(rng, [0.2, 1, 5]) for name in oracle.variables}
    if kind == "size and targets":
        request["targets"] = [target() for _ in range(rng.integers(1, 3))]
        kind = _pick(rng, ["n", "budget", "budget"])
    if kind == "n":
        return request | {
            "n": max(int(oracle.units[plan] + rng.integers(-1 if sized else -3, 2)), 1)
        }
    overhead = _pick(rng, [0, 0, 3])
    budget = (
        round(float(oracle.cost[plan] * rng.uniform(0.9 if sized else 0.6, 1.15)), 2) + overhead
    )
    return request | {"budget": budget, "overhead": overhead, "cost": options.get("cost", 1.0)}
