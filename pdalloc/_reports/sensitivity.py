"""What a plan may really deliver, when its standard deviations come from a pilot."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pdalloc._engine.problem import Cost, Floats
from pdalloc._engine.threshold import fill
from pdalloc._errors import StrataError
from pdalloc._numbers import Seed, count, generator, ratio
from pdalloc._reports.precision import in_domains, target_rows
from pdalloc._reports.progress import progress
from pdalloc._reports.reading import Reading, read_plan
from pdalloc._table import estimates
from pdalloc._table.labels import domains_of
from pdalloc._table.survey import Survey, survey_of
from pdalloc._table.targets import limits_of


def sensitivity(plan: pd.DataFrame, *, reps: int = 1000, rng: Seed = None) -> pd.DataFrame:
    """Show how far a plan's precision may be off, given the size of the pilot behind it.

    Parameters
    ----------
    plan : DataFrame
        A one-stage plan with ``n_pilot`` or ``n_pilot_<v>``. A variable without either is taken
        as known.
    reps : int, default 1000
        How many possible truths to draw.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        A row per variable, then a row per target if the plan has any:

        - ``se``, as planned, and ``se_low``, ``se_median`` and ``se_high``, the 5th, 50th and
          95th percentiles of the standard error really reached;
        - for a variable, ``loss``: the median fraction by which its variance exceeds the least
          that the same cost could buy for it, knowing the truth. ``planned_loss`` is that
          fraction if the pilot is exact; the rest is the price of not knowing;
        - for a target, ``chance``: the share of truths in which it holds.

    Notes
    -----
    Each pilot is assumed to be a simple random sample of normal values, so that (n′ − 1)s²/σ² is
    chi-squared; a proportion is drawn from its Jeffreys beta distribution. Only the units outside
    the pilot are uncertain, and means are held fixed. Skewed variables, such as income or
    turnover, are less certain than this shows.

    Examples
    --------
    >>> plan = pdalloc.datasets.five_strata().strata.compromise("relative", n=100)
    >>> found = plan.strata.sensitivity(rng=1)
    >>> bool(((found["se_low"] < found["se"]) & (found["se"] < found["se_high"])).all())
    True
    """
    reps, random, reading = count("reps", reps, 2), generator(rng), read_plan(plan)
    if not isinstance(reading, Reading):
        raise StrataError("sensitivity is for one-stage plans.")
    survey, n = reading.sheet, reading.n
    piloted, cost = survey.piloted("sensitivity"), Cost(survey.cost(reading.size).rate)
    limits = limits_of(survey, reading.how.get("targets", []))

    variances, losses, met = [], [], []
    for _ in progress(range(reps), "sensitivity"):
        columns = survey.columns | dict(_redraw(survey, v, random) for v in piloted)
        truth = survey_of(replace(survey, columns=columns), survey.options, n)
        shares = truth.shares(n)
        by_target = [
            estimates.variances(survey, own.domains, shares)[own.code, own.variable]
            for own in limits
        ]
        variances.append(np.concatenate([shares.sum(axis=0), *by_target]))
        met.append([own.met_by(x) for own, x in zip(limits, by_target, strict=True)])
        losses.append(_losses(truth, cost, n))

    overall = in_domains(survey, domains_of(survey, None), survey.shares(n), n, 0.95)
    parts = [overall.assign(planned_loss=_losses(survey, cost, n), loss=np.median(losses, axis=0))]
    parts += [target_rows(survey, own, n, 0.95) for own in limits]
    found = pd.concat(parts, ignore_index=True).drop(columns=["n", "mean", "cv", "moe"])
    spread = np.sqrt(np.percentile(variances, [5, 50, 95], axis=0))
    for place, name in enumerate(["se_low", "se_median", "se_high"]):
        found.insert(4 + place, name, spread[place])
    if limits:
        chance = np.mean([np.concatenate(draw) for draw in met], axis=0)
        found["chance"] = np.append(np.full(len(overall), np.nan), chance)
    return found


def _redraw(survey: Survey, v: str, rng: np.random.Generator) -> tuple[str, Floats]:
    """Return a variable's column of s or proportions, as the truth might have it."""
    size, name = survey.size, survey.spread_column(v)
    own = survey.columns[name]
    pilot = np.minimum(survey.needed(survey.pilot_column(v), "sensitivity", ~np.isnan(own)), size)
    pilot, seen = np.nan_to_num(pilot), np.nan_to_num(own)
    if name.startswith("prop_"):
        rest = rng.beta(pilot * seen + 0.5, pilot * (1 - seen) + 0.5)
        return name, own + (1 - pilot / size) * (rest - own)
    # A pilot of under two units, filled in from elsewhere, counts as the least that gives an s.
    freedom = np.maximum(pilot - 1, 1)
    unseen = np.maximum(size - 1 - freedom, 0) / np.maximum(size - 1, 1)
    return name, own * np.sqrt(1 + unseen * (freedom / rng.chisquare(freedom) - 1))


def _losses(survey: Survey, cost: Cost, n: Floats) -> Floats:
    """Return how far each variable's variance is above its least at the cost of `n`."""
    best = [
        survey.variances(fill(np.sqrt(a / cost.rate), survey.lo, survey.hi, cost, cost.of(n))[0])[j]
        for j, a in enumerate(survey.a.T)
    ]
    return np.asarray(ratio(survey.variances(n), np.array(best)) - 1)
