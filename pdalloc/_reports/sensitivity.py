"""What a plan may really deliver, when its standard deviations come from a pilot."""

from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdalloc._engine.arrays import Flags, Floats
from pdalloc._inputs.options import (
    Size,
)
from pdalloc._inputs.table import CheckedTable
from pdalloc._inputs.targets import (
    LEVEL,
)
from pdalloc._model.design import Design
from pdalloc._model.limits import Limits, limits_of
from pdalloc._model.solving import own_optima
from pdalloc._model.tails import degrees_of_freedom
from pdalloc._plan.reading import read_plan, recorded_targets
from pdalloc._reports.precision import domain_rows, target_rows
from pdalloc._support.numbers import Seed, count, generator, ratio
from pdalloc._support.progress import progress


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

    Examples
    --------
    >>> plan = pdalloc.datasets.five_strata().strata.compromise("relative", n=100)
    >>> found = plan.strata.sensitivity(rng=1)
    >>> bool(((found["se_low"] < found["se"]) & (found["se"] < found["se_high"])).all())
    True
    """
    reps, random, made = count("reps", reps, 2), generator(rng), read_plan(plan)
    n, design = made.sizes, made.design.revised({}, made.sizes)
    pilots = [_read_pilot(design.checked, v) for v in design.checked.piloted("sensitivity")]
    counts_units = made.size is not None and made.size.budget is None
    spent = Size(budget=made.cost) if design.priced and not counts_units else Size(n=n.sum())
    limits = limits_of(design, recorded_targets(made))
    # Means have their own stream, so that a seed's standard errors do not depend on the targets.
    random_for_means = generator(int(deepcopy(random).integers(2**63)))

    variances, losses, met = [], [], []
    for _ in progress(range(reps), "sensitivity"):
        drawn = {pilot.name: pilot.draw(random) for pilot in pilots}
        truth = design.revised(drawn, n)
        means = _drawn_means(truth.checked, pilots, random_for_means)
        centred = design.revised(means, n) if limits else design
        by_target = [
            own.pick(truth.estimates(own.estimates.domains).variances(n)) for own in limits
        ]
        variances.append(np.concatenate([truth.variances(n), *by_target]))
        met.append([_met(own, x, centred) for own, x in zip(limits, by_target, strict=True)])
        losses.append(_losses(truth, spent, n))

    overall = domain_rows(design.overall, n, LEVEL)
    parts = [overall.assign(planned_loss=_losses(design, spent, n), loss=np.median(losses, axis=0))]
    parts += [target_rows(own, n, LEVEL) for own in limits]
    found = pd.concat(parts, ignore_index=True).drop(columns=["n", "mean", "cv", "moe"])
    percentiles = np.sqrt(np.percentile(variances, [5, 50, 95], axis=0))
    for place, name in enumerate(["se_low", "se_median", "se_high"]):
        found.insert(4 + place, name, percentiles[place])
    if limits:
        chance = np.mean([np.concatenate(draw) for draw in met], axis=0)
        found["chance"] = np.append(np.full(len(overall), np.nan), chance)
    return found


@dataclass(frozen=True)
class _Pilot:
    """What a pilot found of one variable, in each stratum."""

    variable: str
    name: str  # the column of s or of proportions
    own: Floats  # its values
    units: Floats
    size: Floats
    freedom: Floats | None  # behind s²; None for a proportion

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return the column, as the truth might have it."""
        if self.freedom is None:
            return self._with_rest(rng.beta(*self._jeffreys()))
        # N − 1 degrees of freedom make up the stratum's variance, and the pilot saw n′ − 1.
        seen = np.maximum(self.units - 1, 1)
        unseen = np.maximum(self.size - 1 - seen, 0) / np.maximum(self.size - 1, 1)
        return self.own * np.sqrt(1 + unseen * (self.freedom / rng.chisquare(self.freedom) - 1))

    def draw_mean(self, mean: Floats, drawn: Floats, rng: np.random.Generator) -> Floats:
        """Return the means of a truth whose column is `drawn`. A proportion is its own mean."""
        if self.freedom is None:
            # The prior adds half an event to each stratum. Over many strata that would inflate a
            # rare share and flatter its CV, so the draws are scaled to average the pilot's own.
            events, others = self._jeffreys()
            return np.asarray(self.own * ratio(drawn, self._with_rest(events / (events + others))))
        error = np.nan_to_num(drawn) * np.sqrt(1 / np.maximum(self.units, 1) - 1 / self.size)
        return mean + error * rng.standard_normal(len(mean))

    def _jeffreys(self) -> tuple[Floats, Floats]:
        share = np.nan_to_num(self.own)
        return self.units * share + 0.5, self.units * (1 - share) + 0.5

    def _with_rest(self, rest: Floats) -> Floats:
        return self.own + (1 - self.units / self.size) * (rest - self.own)


def _read_pilot(checked: CheckedTable, v: str) -> _Pilot:
    name = checked.deviation_column(v)
    own = checked.columns[name]
    units = checked.needed(checked.pilot_column(v), "sensitivity", ~np.isnan(own))
    units = np.nan_to_num(np.minimum(units, checked.population))
    freedom = None if name.startswith("prop_") else degrees_of_freedom(checked, v, units)
    return _Pilot(v, name, own, units, checked.population, freedom)


def _drawn_means(
    truth: CheckedTable, pilots: list[_Pilot], rng: np.random.Generator
) -> dict[str, Floats]:
    """Return the columns of means of a drawn truth."""
    columns, means = truth.columns, {}
    for pilot in pilots:
        if (name := truth.mean_column(pilot.variable)) in columns:
            means[name] = pilot.draw_mean(columns[name], columns[pilot.name], rng)
    return means


def _met(limits: Limits, variances: Floats, centred: Design) -> Flags:
    """Say which targets hold, with each CV relative to the mean that `centred` has."""
    if limits.relative.any():
        means = limits.pick(centred.estimates(limits.estimates.domains).values)
        per_se = np.where(limits.relative, ratio(1, np.abs(means)), limits.per_se)
        limits = replace(limits, per_se=per_se)
    return limits.met_by(variances)


def _losses(design: Design, spent: Size, n: Floats) -> Floats:
    """Return how far each variable's variance is above its least at the cost of `n`."""
    least = [design.variances(best)[j] for j, best in enumerate(own_optima(design, spent))]
    return np.asarray(ratio(design.variances(n), np.array(least)) - 1)
