"""Add replicate weights to a sample."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats
from pdalloc._estimation.reading import Sample, read_sample
from pdalloc._estimation.writing import replicate_columns
from pdalloc._inputs import steps
from pdalloc._inputs.checks import one_of
from pdalloc._inputs.steps import Method, column
from pdalloc._plan.table import with_columns
from pdalloc._support.errors import StrataError, warn
from pdalloc._support.numbers import Seed, count, generator
from pdalloc._support.progress import shows_progress
from pdalloc._survey.design import SampleDesign
from pdalloc._survey.resampling import bootstrap, jackknife
from pdalloc._survey.singletons import Singletons

_METHODS = ("bootstrap", "jackknife")
_REPS = 200
# Stata's basic edition holds 2,048 columns, and a jackknife may need two for each replicate.
_MOST_JACKKNIFED = 1000
# Leaving out the correction for this fraction can make a standard error over a tenth too high.
_LARGE_FRACTION = 0.2


@shows_progress
def replicates(
    sample: pd.DataFrame,
    method: Literal["bootstrap", "jackknife"] = "bootstrap",
    *,
    reps: int = _REPS,
    rng: Seed = None,
) -> pd.DataFrame:
    """Add replicate weights, which give standard errors in `estimate` and in other programs.

    Parameters
    ----------
    sample : DataFrame
        Every unit that was issued, as `sample` or `declare` returned them. Call `reweight` and
        `calibrate` afterwards, so that they adjust every replicate.
    method : {"bootstrap", "jackknife"}, default "bootstrap"
        The rescaled bootstrap of Rao, Wu and Yue, in every stage; or a replicate without each
        primary unit in turn, for up to 1,000 of them.
    reps : int, default 200
        The number of bootstrap replicates.
    rng : int or numpy.random.Generator, optional
        The bootstrap's seed.

    Returns
    -------
    DataFrame
        The sample with ``design_replicate_1``, ``design_replicate_2``, …, their number
        ``design_replicates`` and degrees of freedom ``design_df``. The variance is
        Σ scale·(θ_r − θ)², with ``design_scale``, or ``design_scale_<r>`` if they differ.

    Examples
    --------
    >>> rows = pd.DataFrame({"y": [2, 4, 7, 19]}).strata.declare()
    >>> rows.strata.replicates("jackknife").strata.estimate("y")["se"].round(2).tolist()
    [3.81]
    """
    one_of("method", method, _METHODS)
    drawn = read_sample(sample)
    _check(drawn)
    design, rows = drawn.design, len(sample)
    # Empty clusters have placeholders, which come after the rows.
    number = np.append(drawn.stated.stages[-1].units.codes, np.arange(rows, len(design.weight)))
    degrees = max(Singletons(design).degrees_of_freedom[_uncertain_strata(drawn)].sum(), 0)
    if method == "bootstrap":
        reps = count("reps", reps, 2)
        weights, scale = bootstrap(design, number, reps, generator(rng)), np.full(reps, 1 / reps)
    else:
        weights, scale = jackknife(design, number)
        _check_jackknife(scale, has_options=reps != _REPS or rng is not None)
        _warn_of_large_fractions(design)
    constants: dict[str, Any] = {
        steps.RESAMPLING: np.int8(_METHODS.index(method) + 1),
        steps.REPLICATES: np.int32(len(scale)),
        steps.DF: float(min(degrees or np.inf, len(scale) - 1)),
    }
    if (scale == scale[0]).all():
        constants[column("scale")] = scale[0]
    else:
        constants |= {column("scale", r): x for r, x in enumerate(scale, start=1)}
    added = {name: np.full(rows, x) for name, x in constants.items()}
    added |= replicate_columns(weight[:rows] for weight in weights)
    return with_columns(sample, drawn.stated.columns.supplied | added)


def _uncertain_strata(drawn: Sample) -> Flags:
    return drawn.design.primary.strata.sum(drawn.design.uncertain) > 0


def _check(drawn: Sample) -> None:
    """Refuse a sample whose variance replicates would miss a part of."""
    columns = drawn.stated.columns
    if steps.REPLICATES in columns:
        raise StrataError("The sample has replicate weights already.")
    is_spread = steps.SPREAD in columns and steps.ORDERED not in columns
    if is_spread or drawn.stated.stages[0].method is Method.WAVES:
        raise StrataError(
            f"replicates does not go with {'spread' if is_spread else 'planned'}=, whose variance "
            "resampling cannot reproduce. Estimate without replicates."
        )
    if any(step.step < drawn.stated.stages[-1].step for step in drawn.stated.adjustments):
        raise StrataError(
            "replicates does not go with a stage that was drawn after reweight or calibrate, since "
            "they could not be adjusted in turn. Estimate without replicates."
        )
    if drawn.stated.adjustments:
        raise StrataError(
            "Call replicates before reweight and calibrate, which then adjust every replicate. "
            "Made afterwards, they would miss what those do to the variance."
        )
    if (alone := Singletons(drawn.design).of_strata).any():
        raise StrataError(
            f"One unit or cluster stands alone in {drawn.where(alone)}, and replicates need two in "
            "each stratum. Estimate without replicates, or declare the sample with that stratum "
            "joined to a similar one."
        )
    if steps.ORDERED in columns:
        warn(
            "Replicates treat a sample that was drawn with order_by= as drawn at random, so their "
            "standard errors do not show what the order gained."
        )


def _check_jackknife(scale: Floats, *, has_options: bool) -> None:
    if has_options:
        raise StrataError(
            "reps= and rng= are for the bootstrap. Leave them out for the jackknife, or give "
            "method='bootstrap'."
        )
    if not 0 < len(scale) <= _MOST_JACKKNIFED:
        raise StrataError(
            f"The jackknife needs a replicate for each of this sample's {len(scale):,} uncertain "
            f"primary units, and takes from 2 to {_MOST_JACKKNIFED:,}. Use method='bootstrap'."
        )


def _warn_of_large_fractions(design: SampleDesign) -> None:
    first = design.primary.probability
    is_subsampled = (first < 1) & (design.reaches[-1] < first)
    if (fraction := float(np.mean(first * is_subsampled))) > _LARGE_FRACTION:
        warn(
            f"The clusters were drawn with chances of about {fraction:.0%}. In two stages the "
            "jackknife leaves out the finite population correction, and so overstates standard "
            "errors. Use method='bootstrap'."
        )
