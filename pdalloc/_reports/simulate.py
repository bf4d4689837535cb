"""Check a plan's predicted precision by drawing it many times."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Floats, Ints
from pdalloc._core.partitions import Groups
from pdalloc._core.tolerances import TOLERANCE
from pdalloc._estimation.diagnostics import FEW_GAPS
from pdalloc._estimation.frame_values import read_auxiliaries, read_values, unit_domains
from pdalloc._estimation.questions import check_choices
from pdalloc._estimation.schemes import SchemeReader
from pdalloc._estimation.trials import Experiment, Question, Response, Table
from pdalloc._frames.backends.pandas_source import PandasSource
from pdalloc._frames.drawing.selection import Selection, join_keys
from pdalloc._frames.measures import Ratios
from pdalloc._frames.source import Drawing, require_names
from pdalloc._frames.spreading import read_spreading
from pdalloc._frames.strata.label import ready_to_draw
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.intervals import NOT_PLANNED, read_interval
from pdalloc._inputs.labels import By, key_names
from pdalloc._inputs.record import read_record
from pdalloc._inputs.table import CheckedTable
from pdalloc._inputs.targets import Targets, listed_targets, targets_for
from pdalloc._model.estimates import Estimates
from pdalloc._model.limits import limits_of
from pdalloc._model.margins import expected
from pdalloc._plan.plan import Plan
from pdalloc._plan.reading import read_plan
from pdalloc._reports.precision import NORMAL, domain_rows, own_targets, target_rows
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import Seed, count, flag, generator
from pdalloc._support.progress import shows_progress
from pdalloc._survey.estimator import Divisor, Variable
from pdalloc._survey.intervals.evidence import SUITED, Interval, Name, Side


@shows_progress
def simulate(
    plan: pd.DataFrame,
    frame: pd.DataFrame,
    *,
    reps: int = 1000,
    rng: Seed = None,
    on: By = None,
    psu: str | None = None,
    level: float = 0.95,
    by: By = None,
    targets: bool | Targets = False,
    nonresponse: bool = False,
    ratios: Ratios | None = None,
    size: str | None = None,
    order_by: By = None,
    divisor: Divisor | None = None,
    interval: Name = "auto",
    side: Side = "both",
    spread: By = None,
    standardize: bool | None = None,
) -> pd.DataFrame:
    """Draw a plan from the real frame many times, and compare what happens with the prediction.

    Parameters
    ----------
    plan : DataFrame
        What a method returned, in one stage or two.
    frame : DataFrame
        A pandas frame with a row per unit, and a column for each variable and each ratio's terms.
    reps : int, default 1000
        The number of samples.
    rng : int or numpy.random.Generator, optional
        The seed.
    on, psu : optional
        As for `sample`.
    level : float, default 0.95
        The confidence level of the intervals.
    by : str or list of str, optional
        Report on these domains, as `precision` does.
    targets : bool, DataFrame or list of dict, default False
        Report on each of the plan's targets, or on these.
    nonresponse : bool, default False
        Let units and items go unanswered at the table's rates. Where the frame has gaps of its
        own in a variable, they stand for its ``response_rate_<v>``.
    ratios : dict, optional
        The terms of the plan's ratios, as for `tabulate`, if a merge or a file has lost them.
    size : str, optional
        The frame's column of sizes. A one-stage plan is drawn in proportion to it;
        ``predicted_se`` stays that of equal probabilities. For a
        two-stage plan with a row per stratum, it gives each element its cluster's measure of
        size, in place of the count.
    order_by : str or list of str, optional
        Draw systematically along these columns, as `sample` does. The prediction still assumes
        a random order.
    divisor : {"weights", "count"}, optional
        As for `estimate`, and with its default. In two stages the default is what the plan assumed.
    interval, side : optional
        As for `estimate`. Those that a target states come first.
    spread, standardize : optional
        As for `sample`. The prediction allows only for those of ``tabulate(spread=)``.

    Returns
    -------
    DataFrame
        A row per variable: ``variable``, the frame's ``mean`` or ratio, the estimates' ``bias``,
        ``predicted_se``, ``observed_se``, and ``coverage``, the share of `estimate`'s
        intervals that hold the truth. With `by` or `targets`, a row per
        domain or target, which also has ``by`` and ``domain``; with `targets`, also ``of``, the
        frame's ``estimate`` of that, the ``measure``, the ``target`` and its ``observed`` value.
        A row has one scale: for a target of a total, ``mean`` too is the frame's total. Last
        come ``reported_moe``, as `precision` predicts it, and ``observed_moe``, the intervals'
        mean half-width, or with one side their mean distance to the bound.

    Notes
    -----
    Each sample is drawn as `sample` draws it, and goes through the estimator of `estimate`. By
    default every selected unit responds; with `nonresponse`, each stratum is reweighted. Answers
    are weighted up for missing values, unless ``eligible_<v>`` says that those elements are not
    eligible. A sample that misses a domain has no interval there, which lowers the coverage. After
    ``tabulate(calibrate=)``, each sample is raked to the frame.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": ["a"] * 600 + ["b"] * 400, "rent": range(1000)})
    >>> plan = frame.strata.tabulate("town", "rent").strata.allocate("neyman", n=100)
    >>> check = plan.strata.simulate(frame, rng=1).iloc[0]
    >>> bool(0.9 < check["observed_se"] / check["predicted_se"] < 1.1)
    True
    """
    reps, random = count("reps", reps, 2), generator(rng)
    method = read_interval(interval, level, side)
    require_frame(frame, "The frame")
    frame, on = ready_to_draw(plan, frame, on)
    made, (keys, unit), source = read_plan(plan), join_keys(plan, on, psu), PandasSource(frame)
    checked = made.design.checked
    drawing = Drawing(random, None, None, key_names(order_by), None)
    require_names([*keys, unit], source.names)
    check_choices("adjust", None, divisor)
    variables = read_values(source, checked, read_record(plan).ratios if ratios is None else ratios)
    spreading = read_spreading(spread, standardize, plan)
    selection, scheme = SchemeReader(plan, source, keys, unit, size, drawing, spreading).read()
    rows = _occupied_rows(checked, selection)[source.codes]

    gaps = np.array([np.isnan(variable.y).mean() for variable in variables])
    response = _response(checked, rows, gaps) if flag("nonresponse", nonresponse) else None
    _warn_of_differences(checked, gaps, drawn=nonresponse)
    asked = _asked(made, by, targets, method)
    planned = divisor
    if divisor is None and unit is not None:
        planned = "count" if made.design.divides_by_known_count else "weights"
    population = _Population(source, rows, Groups.of(selection.stratum[source.codes]), variables)
    # A plan assumes its divisor only of whole strata, whose count is known.
    divisors = [planned if part.estimates.domains.crossing is None else divisor for part in asked]
    tables, truths = zip(*map(population.table, asked, divisors), strict=True)
    if planned == "count":  # A mean of the eligible is then their total over their number.
        is_ratio = map(checked.is_ratio, checked.variables)
        variables = [
            v if r else v._replace(x=None) for v, r in zip(variables, is_ratio, strict=True)
        ]
    auxiliaries = read_auxiliaries(plan, source, population.strata)
    results = Experiment(scheme, variables, response, auxiliaries).run(list(tables), reps, random)

    trials = [
        np.stack(result)[np.unique(part.variable, return_inverse=True)[1], :, :, part.code]
        for part, result in zip(asked, results, strict=True)
    ]
    found = pd.concat([part.rows for part in asked], ignore_index=True)
    found = _beside_trials(found, np.concatenate(truths), np.concatenate(trials))
    if "target" in found:
        order = np.argsort(np.concatenate([part.order for part in asked]), kind="stable")
        return found.iloc[order].reset_index(drop=True)
    return found.drop(columns=["by", "domain"]) if by is None else found


def _occupied_rows(checked: CheckedTable, selection: Selection) -> Ints:
    """Return the cells' rows, counted among those of the plan that have units.

    A cluster that the plan took for empty gets the row of another in its stratum.
    """
    numbers = np.arange(len(checked.count), dtype=float)
    rows = checked.with_empty(numbers, -1)[selection.row].astype(np.intp)
    other = np.zeros(selection.stratum.max() + 1, dtype=np.intp)
    np.maximum.at(other, selection.stratum, rows)
    return np.where(rows < 0, other[selection.stratum], rows)


class _Asked(NamedTuple):
    """Rows of the report that are on one set of estimates, as `precision` predicts them."""

    estimates: Estimates
    rows: pd.DataFrame
    code: Ints
    variable: Ints
    order: Ints
    interval: Interval


def _asked(plan: Plan, by: By, targets: bool | Targets, interval: Interval) -> list[_Asked]:
    design = plan.design
    if targets is False:
        estimates = design.estimates(design.domains(by))
        variable, code = np.indices(estimates.shape[::-1]).reshape(2, -1)
        rows = domain_rows(estimates, plan.sizes, NORMAL)
        return [_with_margins(_Asked(estimates, rows, code, variable, code, interval), plan.sizes)]
    if by is not None:
        raise StrataError(
            "Targets name their own domains, and go without by=. Leave out by=, or give each "
            "target its own `by`."
        )
    stated, asked = own_targets(plan) if targets is True else listed_targets(targets), []
    for limits in limits_of(design, targets_for(design.checked, stated), undefined=True):
        method = interval
        if not limits.is_normal or limits.side != "both":
            name = interval.name if limits.is_normal else limits.interval
            method = Interval(name, float(limits.level[0]), limits.side)
        rows = target_rows(limits, plan.sizes, NORMAL).assign(
            is_normal=limits.is_normal, per_se=limits.per_se
        )
        part = _Asked(limits.estimates, rows, limits.code, limits.variable, limits.source, method)
        asked.append(_with_margins(part, plan.sizes))
    return asked


def _with_margins(asked: _Asked, sizes: Floats) -> _Asked:
    """Predict the margins of the interval that is simulated, where a table can."""
    interval, margins = asked.interval, np.full(asked.estimates.shape, np.nan)
    outlook = expected(asked.estimates, asked.rows["of"].iloc[0], sizes)
    for j in np.unique(asked.variable).tolist():
        if interval.name in ("auto", *SUITED[outlook[j].kind]) and interval.name not in NOT_PLANNED:
            margins[:, j] = (
                outlook[j].margins if interval.name == "normal" else outlook[j].reported
            )(interval)
    rows = asked.rows.assign(reported_moe=margins[asked.code, asked.variable], side=interval.side)
    return asked._replace(rows=rows)


class _Population(NamedTuple):
    """The frame's elements."""

    source: PandasSource
    rows: Ints  # of the plan
    strata: Groups
    variables: list[Variable]

    def table(self, asked: _Asked, divisor: Divisor | None) -> tuple[Table, Floats]:
        """Return what to estimate from each sample, and the truth of each row of the report."""
        design, domains = asked.estimates.design, asked.estimates.domains
        domain = unit_domains(self.source, domains, self.rows)
        groups, total = (
            Groups(domain + 1, len(domains.labels) + 1),
            asked.rows["of"].iloc[0] == "total",
        )
        questions, truths = [], np.empty(asked.estimates.shape)
        for j in np.unique(asked.variable).tolist():
            y, x, v = self.variables[j].y, self.variables[j].x, design.variables[j]
            # Each stratum's values stand for its gaps, as they do in a sample.
            seen = ~np.isnan(y)
            weight = seen * (self.strata.sizes / self.strata.sum(seen).clip(1))[self.strata.codes]
            top = groups.sum(weight * np.nan_to_num(y))[1:]
            known = groups.sum(weight * (1 if x is None else np.nan_to_num(x)))[1:]
            with np.errstate(divide="ignore", invalid="ignore"):
                truths[:, j] = top if total else top / known
            is_counted = domains.crossing is None or x is not None
            if not is_counted and total and not seen.all():
                raise StrataError(
                    f"The frame has gaps in {show(v)}, so its total where {domains.by} is given is "
                    "not known. Drop those rows, plan again, and use nonresponse=True."
                )
            if not is_counted and divisor is not None and (divisor == "count") != total:
                raise StrataError(
                    f"divisor={divisor!r} needs domains of whole strata, and {domains.by} cuts "
                    "across them. Leave out divisor=."
                )
            questions.append(Question(v, j, total, divisor, known if is_counted else None))
        return Table(domain, len(domains.labels), questions, asked.interval), truths[
            asked.code, asked.variable
        ]


def _beside_trials(predicted: pd.DataFrame, truth: Floats, trials: Floats) -> pd.DataFrame:
    """Put beside each prediction what its estimates and their intervals showed."""
    value, low, high = trials.transpose(1, 2, 0)
    # A DataFrame's statistics skip NaN without a word. A ratio over 0 has no error to speak of.
    errors = pd.DataFrame(np.where(np.isinf(value), np.nan, value) - truth)
    observed, rounding = errors.std().to_numpy(), TOLERANCE * np.abs(truth)
    is_right = np.abs(value - truth) <= rounding  # even where a sample has no interval
    found = predicted[["variable", "by", "domain"]].assign(
        mean=truth,
        bias=errors.mean().to_numpy(),
        predicted_se=predicted["se"],
        observed_se=observed,
        coverage=((low - rounding <= truth) & (truth <= high + rounding) | is_right).mean(axis=0),
    )
    side = predicted["side"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        down, up = value - low, high - value
        margins = np.select([side == "upper", side == "lower"], [up, down], (down + up) / 2)
        margin = pd.DataFrame(margins).mean().to_numpy()
        if "target" in predicted:
            measures = {
                "se": observed,
                "cv": observed / np.abs(truth),
                "moe": np.where(predicted["is_normal"], observed * predicted["per_se"], margin),
            }
            found = found.assign(
                of=predicted["of"],
                estimate=truth,
                measure=predicted["measure"],
                target=predicted["target"],
                observed=[measures[name][k] for k, name in enumerate(predicted["measure"])],
            )
    return found.assign(reported_moe=predicted["reported_moe"], observed_moe=margin)


def _response(checked: CheckedTable, rows: Ints, gaps: Floats) -> Response:
    """Return the rates at which the frame's elements answer, given their rows of the plan."""
    if not any(name.startswith("response_rate") for name in checked.columns):
        raise StrataError(
            "nonresponse=True draws at the response_rate and response_rate_<v> that a plan allowed "
            "for, and this plan has neither. Assign one to the table and allocate again, or leave "
            "out nonresponse=."
        )
    everyone = np.ones(len(checked.count))
    items = [
        everyone if share else checked.columns.get(f"response_rate_{v}", everyone)
        for v, share in zip(checked.variables, gaps, strict=True)
    ]
    unit = checked.columns.get("response_rate", everyone)
    return Response(unit[rows], [rate[rows] for rate in items])


def _warn_of_differences(checked: CheckedTable, gaps: Floats, *, drawn: bool) -> None:
    """Warn of what only the prediction, or only the simulation, allows for."""
    rates = [name for name in checked.columns if name.startswith("response_rate")]
    for v, share in zip(checked.variables, gaps, strict=True):
        if share and f"response_rate_{v}" in rates:
            rates.remove(f"response_rate_{v}")  # The frame's gaps stand for it.
        elif share > FEW_GAPS:
            warn(
                f"{show(v)} is missing for {share:.0%} of the frame. The simulation loses those "
                "units, and the prediction assumes that the survey will measure them. If it will "
                f"not, give the table a column response_rate_{v}."
            )
    rates = [] if drawn else rates
    if allowed := rates + [name for name in checked.columns if name.startswith("deff")]:
        advice = " nonresponse=True draws at the response rates." if rates else ""
        warn(f"The prediction allows for {few(allowed)}, and the simulation does not.{advice}")
