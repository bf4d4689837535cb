"""What a plan may really deliver, when its standard deviations come from a pilot."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats
from pdalloc._inputs.gains import refuse_gains
from pdalloc._inputs.options import (
    Size,
)
from pdalloc._inputs.table import CheckedTable
from pdalloc._model.design import Design
from pdalloc._model.estimates import Estimates
from pdalloc._model.limits import Limits, limits_of
from pdalloc._model.pilots import Pilot, read_pilot
from pdalloc._model.solving import own_optima
from pdalloc._plan.reading import read_plan, recorded_targets
from pdalloc._reports.precision import NORMAL, domain_rows, target_rows
from pdalloc._support.errors import StrataError
from pdalloc._support.numbers import Seed, count, generator, ratio
from pdalloc._support.progress import progress, shows_progress


@shows_progress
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
    Each pilot is taken as a simple random sample, and only the units outside it are uncertain.
    For normal values (n′ − 1)s²/σ² is chi-squared. Where ``kurtosis_<v>``, which `tabulate` writes
    for a pilot, shows heavier tails, the degrees of freedom are cut to match. Without that column,
    skewed variables such as income are less certain than this shows; and even with it, a pilot
    cannot tell of giants that it missed. A proportion is drawn from its Jeffreys beta
    distribution. A CV target is judged against a mean that is drawn too.

    A ratio's residuals are taken as normal. In a domain that cuts across strata, the deviations
    are drawn from the pilot's units in it, and its shares and means are held fixed. Both
    understate the doubt where those units are few or skewed.

    Examples
    --------
    >>> plan = pdalloc.datasets.five_strata().strata.compromise("relative", n=100)
    >>> found = plan.strata.sensitivity(rng=1)
    >>> bool(((found["se_low"] < found["se"]) & (found["se"] < found["se_high"])).all())
    True
    """
    reps, random, made = count("reps", reps, 2), generator(rng), read_plan(plan)
    refuse_gains(plan, "sensitivity")
    # A design that cannot be revised says so here, before its pilots are looked for.
    n, design = made.sizes, made.design.revised({}, made.sizes)
    checked, piloted = design.checked, design.checked.piloted("sensitivity")
    pilots = [read_pilot(checked, v) for v in piloted]
    spent = made.spent
    limits = limits_of(design, recorded_targets(made), undefined=True)
    if not all(own.is_normal for own in limits):
        raise StrataError(
            "sensitivity judges standard errors, and not targets with interval=. Drop the targets "
            "with plan.strata.evaluate(), or check their margins with simulate."
        )
    crossings = [own.estimates.domains.crossing for own in limits]
    in_domains = [[read_pilot(checked, v, x) for v in piloted] if x else [] for x in crossings]
    # Means and domains have their own stream, so that a seed's standard errors for the variables
    # do not depend on the targets.
    for_targets = generator(int(deepcopy(random).integers(2**63)))

    variances, losses, met = [], [], []
    for _ in progress(range(reps)):
        truth = design.revised(_drawn(pilots, random), n)
        means = _drawn_means(truth.checked, pilots, for_targets)
        centred = design.revised(means, n) if limits else design
        by_target = [
            own.pick(_like(own, truth, _drawn(cells, for_targets)).variances(n))
            for own, cells in zip(limits, in_domains, strict=True)
        ]
        variances.append(np.concatenate([truth.variances(n), *by_target]))
        met.append([_met(own, x, centred) for own, x in zip(limits, by_target, strict=True)])
        losses.append(_losses(truth, spent, n))

    overall = domain_rows(design.overall, n, NORMAL)
    parts = [overall.assign(planned_loss=_losses(design, spent, n), loss=np.median(losses, axis=0))]
    parts += [target_rows(own, n, NORMAL) for own in limits]
    found = pd.concat(parts, ignore_index=True)
    found = found.drop(
        columns=["n", "mean", "cv", "moe", "reported_moe", "estimate", "n_respondents"],
        errors="ignore",
    )
    found["of"] = found.pop("of")
    percentiles = np.sqrt(np.percentile(variances, [5, 50, 95], axis=0))
    for place, name in enumerate(["se_low", "se_median", "se_high"]):
        found.insert(4 + place, name, percentiles[place])
    if limits:
        chance = np.mean([np.concatenate(draw) for draw in met], axis=0)
        found["chance"] = np.append(np.full(len(overall), np.nan), chance)
    return found


def _drawn(pilots: list[Pilot], rng: np.random.Generator) -> dict[str, Floats]:
    return {name: values for pilot in pilots for name, values in pilot.draw(rng).items()}


def _drawn_means(
    truth: CheckedTable, pilots: list[Pilot], rng: np.random.Generator
) -> dict[str, Floats]:
    """Return the columns of means of a drawn truth."""
    columns, means = truth.columns, {}
    for pilot in pilots:
        v = pilot.variable
        if not truth.is_ratio(v) and (name := truth.mean_column(v)) in columns:
            means[name] = pilot.draw_mean(columns[name], columns[truth.deviation_column(v)], rng)
    return means


def _like(limits: Limits, design: Design, drawn: dict[str, Floats] | None = None) -> Estimates:
    """Return the estimates that targets are on, in another design and with `drawn` domains."""
    domains = limits.estimates.domains
    if drawn and domains.crossing is not None:
        domains = replace(domains, crossing=domains.crossing.revised(drawn))
    return design.estimates(domains, design.totals if limits.of == "total" else None)


def _met(limits: Limits, variances: Floats, centred: Design) -> Flags:
    """Say which targets hold, with each CV relative to the mean that `centred` has."""
    if limits.relative.any():
        means = limits.pick(_like(limits, centred).values)
        defined = limits.relative & ~np.isnan(limits.per_se)
        per_se = np.where(defined, ratio(1, np.abs(means)), limits.per_se)
        limits = replace(limits, per_se=per_se)
    return limits.met_by(variances)


def _losses(design: Design, spent: Size, n: Floats) -> Floats:
    """Return how far each variable's variance is above its least at the cost of `n`."""
    least = [design.variances(best)[j] for j, best in enumerate(own_optima(design, spent))]
    return np.asarray(ratio(design.variances(n), np.array(least)) - 1)
