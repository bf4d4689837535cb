"""Warnings about input that can be planned for, and is probably not what was meant."""

from collections.abc import Iterable, Sequence

import numpy as np

from pdalloc._core.arrays import Flags, Floats
from pdalloc._inputs.gains import ROWS_PER_TOTAL
from pdalloc._inputs.labels import By
from pdalloc._inputs.targets import MEASURES
from pdalloc._model.domain_diagnostics import warn_of_doubtful_domains
from pdalloc._model.estimates import Estimates
from pdalloc._model.limits import Limits
from pdalloc._model.margins import expected
from pdalloc._model.moments import kind_of
from pdalloc._model.one_stage import OneStage
from pdalloc._support.errors import show, warn
from pdalloc._support.numbers import ratio

# A mean under this share of s needs over 40,000 units for a CV of 5%. Even very skewed positive
# variables stay above it once stratified; residuals and differences do not.
_NEARLY_ZERO = 0.1
# Where a table has no means, they are taken to be at most this many standard deviations.
_MEAN_OVER_DEVIATION = 10
# A reported margin is noisy by about this share in a small sample, so less is not worth a word.
_WIDER = 1.1
# A ratio's true variance exceeds the linearised one by a share of the order of its denominator's
# squared CV. At this CV, about that of a domain with 25 units, the standard error is 2 to 6% off.
_STEADY = 0.2
# What happens in one fieldwork of five is worth planning for.
_LIKELY_EMPTY = 0.2


def warn_of_flat_pilots(design: OneStage) -> None:
    """Warn where a deviation of 0 comes from a pilot, and not from the whole stratum."""
    checked, found = design.checked, []
    for j, v in enumerate(design.variables):
        # A ratio's residuals are rightly 0 wherever both terms are, and nothing could shrink them.
        if (
            not checked.is_ratio(v)
            and (pilot := checked.columns.get(checked.pilot_column(v))) is not None
        ):
            sampled = (pilot < design.count) & (design.lo < design.count)
            if (flat := sampled & (design.coefficients[:, j] == 0)).any():
                found.append(f"{v} in {checked.where(flat)}")
    if found:
        warn(
            f"A pilot saw no variation in {'; '.join(found[:3])}. The plan takes that as exact, so "
            "it gives those strata too few units and overstates the precision. Use "
            ".strata.shrink() first."
        )


def warn_of_empty_strata(design: OneStage, sizes: Floats) -> None:
    """Warn if the response rates make it likely that some stratum ends with no respondent."""
    rate = design.checked.columns.get("response_rate")
    if rate is not None and (chance := 1 - np.prod(1 - (1 - rate) ** sizes)) > _LIKELY_EMPTY:
        warn(
            f"At these response rates there is a chance of {chance:.0%} that some stratum ends "
            "with no respondent. Plan to join thin strata with reweight(..., collapse=5), or "
            "raise n_min."
        )


def warn_of_thin_calibration(design: OneStage, sizes: Floats) -> None:
    """Warn of a sample that is too small for the calibration that it counts on."""
    if design.gains is None or not design.gains.slopes or (sizes >= design.count).all():
        return
    rate = design.checked.columns.get("response_rate", 1.0)
    n, needed = float(np.sum(sizes * rate)), int(ROWS_PER_TOTAL * (design.gains.slopes + 1))
    if n < needed:
        quota = ({"of": "respondents"} if np.ndim(rate) else {}) | {"min": needed}
        warn(
            f"{n:.0f} respondents are too few to calibrate on {design.gains.slopes:.0f} slopes: "
            f"raking may fail, and intervals be too short. Take at least {needed}, as "
            f"quotas={quota} does, or name fewer columns."
        )


def _typical_deviations(estimates: Estimates) -> Floats:
    """Return each estimate's Σ W·s within its domain, which sets the size of a sample."""
    domains, population = estimates.domains, estimates.design.checked.population
    # A residual that is 0 outside the share p of a stratum has about √p times its deviation inside.
    units = np.sqrt(domains.shared_out(population) * population[:, None])
    deviations = [np.sqrt(own.residual_variances(domains)) for own in estimates.estimands]
    totals = [domains.totals(np.fmax(own, 0) * units) for own in deviations]
    return np.column_stack(totals) / estimates.divisors


def warn_of_odd_criterion(design: OneStage, criterion: str, by: By = None) -> None:
    """Warn if a criterion takes the CV of a mean near 0, which would then decide the plan."""
    if by is not None:
        warn_of_doubtful_domains(design.estimates(design.domains(by)), design.weights > 0)
    several = np.count_nonzero(design.weights) > 1 or by is not None
    if criterion in ("cv", "max_cv") and several:
        _warn_of_means_near_zero(design.estimates(design.domains(by)), design.weights > 0)


def warn_of_odd_targets(limits: list[Limits]) -> None:
    """Warn of CVs of means near 0, and of margins that dwarf the mean."""
    for own in limits:
        warn_of_doubtful_domains(own.estimates, own.covered)
        if own.relative.any():
            wanted = np.zeros(own.estimates.shape, dtype=bool)
            wanted[own.code[own.relative], own.variable[own.relative]] = True
            means = own.estimates
            if own.of == "total":
                means = means.design.estimates(means.domains)
            _warn_of_means_near_zero(means, wanted)
        if own.is_normal and not own.relative.all():
            _warn_of_wide_margins(own)
        elif not own.is_normal:
            _warn_of_idle_margins(own)


def _warn_of_idle_margins(limits: Limits) -> None:
    """Warn of a share's margin that any sample meets: to a bound past 0 or 1, or of t at 0 or 1."""
    estimates, checked = limits.estimates, limits.estimates.design.checked
    shares = estimates if limits.of == "mean" else estimates.design.estimates(estimates.domains)
    p = limits.pick(shares.values)
    units = 1.0 if limits.of == "mean" else limits.pick(shares.divisors)
    room = {"lower": p, "upper": 1 - p, "both": np.ones(len(p))}[limits.side] * units
    has_no_width = (limits.interval == "t") & (p * (1 - p) == 0)
    for k in np.flatnonzero((limits.target >= room) | has_no_width):
        if kind_of(checked, v := checked.variables[limits.variable[k]]) != "share":
            continue
        advice = "Give interval='auto', whose margin is not 0 at a share of 0 or 1."
        if limits.target[k] >= room[k] and limits.of == "mean":
            advice = "Ask for a margin that stays within 0 and 1."
        elif limits.target[k] >= room[k]:
            advice = "A share's total counts units. For money, give the margin as a share of it."
        warn(
            f"Any sample meets moe={limits.target[k]:g} for {show(v)} "
            f"{estimates.domains.describe(limits.code[k])}, whose share is {p[k]:g}. {advice}"
        )
        return


def _warn_of_means_near_zero(estimates: Estimates, wanted: Flags) -> None:
    checked, means = estimates.design.checked, estimates.values
    deviations = _typical_deviations(estimates)
    tiny = wanted & (np.abs(means) < _NEARLY_ZERO * deviations)
    for code, j in np.argwhere(tiny):
        if kind_of(checked, v := checked.variables[j]) != "share":
            warn(
                f"The mean of {show(v)} {estimates.domains.describe(code)} is "
                f"{means[code, j]:.3g}, nearly 0 beside its standard deviation of "
                f"{deviations[code, j]:.3g}, so a CV asks for a very large sample. For residuals, "
                "changes or balances, ask for se or moe instead."
            )
            return


def _warn_of_wide_margins(limits: Limits) -> None:
    """Warn of a margin that exceeds the mean, and that a single unit would meet."""
    estimates, checked = limits.estimates, limits.estimates.design.checked
    means, deviations = limits.pick(estimates.values), limits.pick(_typical_deviations(estimates))
    scale = np.where(np.isnan(means), _MEAN_OVER_DEVIATION * deviations, np.abs(means))
    # A share that is expected to be 0 has no scale; `warn_of_wider_margins` speaks of that.
    wide = (limits.target > scale) & (scale > 0) & (limits.variance > deviations**2)
    # One margin for many domains may well be loose in the smallest, so all must agree.
    stated = limits.source * len(checked.variables) + limits.variable
    for k in np.flatnonzero(~limits.relative & wide & ~np.isin(stated, stated[~wide]))[:1]:
        v, code = checked.variables[limits.variable[k]], limits.code[k]
        measure, target = MEASURES[limits.measure[k]], limits.target[k]
        advice = 'Targets are for the mean. If it is meant for the total, give of="total"'
        if limits.of == "total":
            advice = "Check its units"
        elif kind_of(checked, v) == "share":
            advice += f"; if in percentage points, {measure}={target / 100:.6g}"
        what = "standard deviation" if np.isnan(means[k]) else limits.of
        warn(
            f"{measure}={target:g} dwarfs the {what} of {show(v)} "
            f"{estimates.domains.describe(code)}, so almost any sample meets it. {advice}."
        )


def warn_of_wider_margins(limits: Sequence[Limits], sizes: Floats) -> None:
    """Warn where `estimate` will report more than the margin of a normal target."""
    wider = []
    for stated in limits:
        if not (stated.is_normal and (margins := stated.only(stated.are_margins)).target.size):
            continue
        reported = margins.reported(expected(margins.estimates, margins.of, sizes))
        for k in np.flatnonzero(reported > _WIDER * margins.target):
            where = margins.estimates.domains.describe(margins.code[k])
            v = margins.estimates.design.variables[margins.variable[k]]
            wider.append(
                (ratio(reported[k], margins.target[k]), reported[k], margins.target[k], v, where)
            )
    if wider:
        _, margin, target, v, where = max(wider)
        others = f" The same goes for {len(wider) - 1:,} more targets." if len(wider) > 1 else ""
        warn(
            f"For {show(v)} {where}, estimate will report a margin of about {margin:.3g}, not "
            f"moe={target:g}: with so few units or events, an interval is wider than the normal "
            f"one.{others} To plan for the margin that is reported, give interval='auto'."
        )


def warn_of_poor_linearisation(checks: Iterable[tuple[Estimates, Flags]], sizes: Floats) -> None:
    """Warn of the wanted estimates that are ratios with an unsteady denominator."""
    found = []
    for estimates, wanted in checks:
        design, domains = estimates.design, estimates.domains
        bottoms = [own.denominator(domains) for own in estimates.estimands]
        if any(bottoms):
            own = [bottom or top for bottom, top in zip(bottoms, estimates.estimands, strict=True)]
            denominators = design.estimates(domains, own)
            cv = ratio(np.sqrt(denominators.variances(sizes)), np.abs(denominators.values))
            # A domain that the sample may miss is in doubt even if its values are all alike.
            varies = (estimates.variances(sizes) > 0) | (domains.crossing is not None)
            unsteady = (cv > _STEADY) & varies
            units = domains.sums(design.elements(sizes))
            for code, j in np.argwhere(wanted & unsteady & [x is not None for x in bottoms]):
                found.append(
                    (cv[code, j], design.variables[j], domains.describe(code), units[code])
                )
    if found:
        worst, v, where, count = max(found)
        others = f" The same goes for {len(found) - 1:,} more estimates." if len(found) > 1 else ""
        warn(
            f"The predicted precision of {show(v)} {where} is only rough. The sample expects "
            f"{count:.3g} units there, and the estimate's denominator has a CV of {worst:.2f}; "
            f"linearisation needs {_STEADY} or less.{others} Check with simulate, and take more "
            "units or merge small domains."
        )
