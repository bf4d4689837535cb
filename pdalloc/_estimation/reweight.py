"""Raise the weights of respondents, so that they stand for the nonrespondents too."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.partitions import Groups
from pdalloc._estimation import checks
from pdalloc._estimation.collapsing import Collapsing
from pdalloc._estimation.marks import read_marks
from pdalloc._estimation.reading import read_replicates
from pdalloc._estimation.stated import Stated, read_stated
from pdalloc._estimation.writing import adjustment_columns, replicate_columns
from pdalloc._frames.drawing.listing import are_drawn_clusters
from pdalloc._frames.drawing.reserves import grown
from pdalloc._frames.keys import named
from pdalloc._inputs import steps
from pdalloc._inputs.labels import By, is_blank, key, key_names, ranks
from pdalloc._inputs.steps import Method, column
from pdalloc._plan.table import with_columns
from pdalloc._support.errors import StrataError, few, show, warn
from pdalloc._support.numbers import count
from pdalloc._support.progress import shows_progress
from pdalloc._survey.nonresponse import Nonresponse, response_factors

# Strata whose weights are further apart than this ratio are taken to hold units of other sizes.
_UNLIKE_WEIGHTS = 2
# How often strata that respond alike may be said to differ.
_FALSE_ALARMS = 0.01


@shows_progress
def reweight(
    sample: pd.DataFrame,
    responded: Any,
    by: By = None,
    *,
    collapse: int | None = None,
    along: str | None = None,
    within: By = None,
) -> pd.DataFrame:
    """Keep the respondents, and raise their weights to make up for the others.

    Parameters
    ----------
    sample : DataFrame
        Every unit that was issued, whether or not it responded, with the columns that `sample` or
        `declare` added. Released reserves count as issued; drop the others first. It may have
        been reweighted before, as for contact and then for cooperation.
    responded : str, Series or bool
        Who responded: a column of True and False, or of 1 and 0; such a Series; or True for all.
    by : str or list of str, optional
        The columns whose values are the classes, within which units are taken to respond at
        random. They may cut across strata or join them. The default is ``design_stratum``.
    collapse : int, optional
        Join neighbouring classes until each has this many respondents, such as 5. Strata that
        were taken whole join only each other.
    along : str, optional
        With `collapse`, a column of numbers by whose means classes are neighbours. The default,
        for a plan from `stratify`, is its boundaries.
    within : str or list of str, optional
        With `collapse`, columns whose values are kept apart, such as the domains to publish. The
        default, for a plan from `stratify`, is its own ``within``.

    Returns
    -------
    DataFrame
        The respondents. ``design_weight``, and any replicate weights, are multiplied by the weight
        issued in the class over the weight that responded. ``response_factor`` is the product of
        all such factors so far, and ``response_class`` numbers the latest classes. ``response_n``
        counts all respondents, and ``issued_n`` the units or clusters issued in the
        ``design_stratum``. In two stages, ``empty_n`` counts its clusters that were drawn and have
        no rows. Further ``design_`` columns state the adjustment for `estimate`.

    Notes
    -----
    Clusters whose elements are yet to be drawn count by their weight times ``planned_size``.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": ["a"] * 60 + ["b"] * 40, "rent": range(100)})
    >>> plan = frame.strata.tabulate("town", "rent").strata.allocate("proportional", n=20)
    >>> issued = plan.strata.sample(frame, rng=1).assign(answered=[True, False] * 10)
    >>> respondents = issued.strata.reweight("answered")
    >>> len(respondents), round(respondents["design_weight"].sum())
    (10, 100)
    """
    stated = read_stated(sample)
    checks.require_one_sample(stated)
    checks.refuse_substitutes(stated)
    checks.warn_of_absent_groups(stated)
    answered = _answered(sample, responded, has_reserves=bool(stated.reserve.any()))
    start, recounted = _as_issued(stated)
    names: list[Hashable] = ["design_stratum"] if by is None else key_names(by)
    classes = Groups.of(ranks(sample, names))
    if collapse is not None:
        least = count("collapse", collapse)
        classes = Collapsing(stated, names, classes, along, within).joined(answered, least)
    elif along is not None or within is not None:
        raise StrataError(
            "along= and within= go with collapse=. Give the least respondents for a class, such as "
            "collapse=5, or leave them out."
        )
    _check_classes(stated, names, classes, start, answered, is_joined=collapse is not None)

    step, elements = len(stated.steps) + 1, _expected_elements(stated)
    factor = response_factors(start if elements is None else start * elements, classes, answered)
    method = Method.NONRESPONSE if collapse is None else Method.COLLAPSED
    own_classes = None if by is None and collapse is None else classes
    added = {steps.WEIGHT: start * factor, **stated.columns.supplied, **recounted}
    added |= _released_columns(stated, factor, own_classes, answered)
    added |= adjustment_columns(step, method, start, factor, int(answered.sum()))
    added[column("class", step)] = classes.codes.astype(np.int32) + 1
    if elements is not None:
        added[column("amount", step)] = elements
    for stage in stated.stages:
        counted = stage.needs_placeholder
        lost = stage.count(counted) - stage.count(answered & counted)
        added[column("lost", step, stage.step)] = lost.astype(np.int32)
    if (replicates := read_replicates(stated)) is not None:
        if recounted:
            raise StrataError("Rows were dropped since replicates was called. Keep every row.")
        reach = stated.probability / np.prod([x.factor for x in stated.responses], axis=0)
        response = Nonresponse(None, start, factor, classes.codes, answered, is_simple=False)
        added |= replicate_columns(replicates.after_nonresponse(response, reach, step - 1).weights)
    kept = {name: np.broadcast_to(x, len(sample))[answered] for name, x in added.items()}
    return with_columns(sample[answered], kept)


def _answered(sample: pd.DataFrame, responded: Any, *, has_reserves: bool) -> Flags:
    reserves = ", and drop reserves that were not released" if has_reserves else ""
    advice = f"Write False for units that were issued and did not respond{reserves}."
    answered = read_marks(sample, responded, "responded", advice)
    if not answered.any():
        raise StrataError("Nobody responded: responded is False in every row.")
    return answered


def _expected_elements(stated: Stated) -> Floats | None:
    """Return the sizes of clusters whose elements are yet to be drawn, or None for other rows.

    Those that respond must stand for the others' elements, and not for their number: a small
    cluster that was drawn by size has a huge weight, but no more elements behind it than any other.
    """
    columns, first = stated.columns, stated.stages[0]
    if len(stated.stages) > 1 or steps.REPLICATES in columns:
        return None
    if not are_drawn_clusters(columns.table):
        return None
    if "planned_size" in columns and (sizes := columns.numbers("planned_size", sign=">=0")).all():
        return sizes
    return first.probability if first.method is Method.BY_SIZE else None


def _as_issued(stated: Stated) -> tuple[Floats, dict[str, Any]]:
    """Return the weights, and the columns that change, if just these rows had been drawn."""
    last, short = stated.stages[-1], checks.lacks_rows(stated)
    if not (short | stated.reserve).any():
        return stated.weight, {}
    if last.method is Method.BY_SIZE and not short.any() and column("growth", 1) in stated.columns:
        return _with_released_clusters(stated)
    if last.method.has_probabilities or last.method.is_declared:
        how = {Method.BY_SIZE: "drawn by size"}.get(last.method, "drawn")
        how = "declared" if last.method.is_declared else how
        raise StrataError(
            f"The rows of {stated.columns.where(short | stated.reserve)} are not those that were "
            f"{how}. Keep every row, and mark those without an answer as not having responded."
        )
    if short.any():
        warn(
            f"There are fewer rows than were drawn in {stated.columns.where(short)}. They are "
            "taken for a random part, which stands for the whole. If the others did not respond, "
            "keep their rows, so that no class is lost unseen. If they are out of scope, keep them "
            "as respondents, and give estimate where= a column that marks the rest."
        )
    n = last.strata.sizes[last.strata.codes]
    weight = np.where(stated.reserve, last.size / last.n, stated.weight) * last.n / n
    recounted: dict[str, Any] = {column("n", last.step): n}
    if last.step == 1:
        probability = 1 / weight if last.method.has_population else 0.0
        recounted |= {"inclusion_prob": probability, "stratum_n": n}
        if "psu_prob" in stated.columns:
            recounted["psu_prob"] = probability
    else:
        later = {"inclusion_prob": stated.probability * n / last.n, "psu_n": n}
        recounted |= {name: x for name, x in later.items() if name in stated.columns}
    return weight, recounted


def _with_released_clusters(stated: Stated) -> tuple[Floats, dict[str, Any]]:
    """Return the same for clusters drawn by size, whose probabilities grow with each reserve."""
    first, growth = stated.stages[0], np.ones(stated.stages[0].strata.count)
    np.maximum.at(growth, first.strata.codes, stated.columns.numbers(column("growth", 1)))
    probability = grown(first.probability, growth[first.strata.codes])
    n, certain = first.strata.sizes[first.strata.codes], first.count(probability >= 1)
    recounted = {column("n", 1): n, "stratum_n": n, column("certain", 1): certain.astype(np.int64)}
    chances = dict.fromkeys([column("prob", 1), "inclusion_prob", "psu_prob"], probability)
    return 1 / probability, recounted | chances


def _released_columns(
    stated: Stated, factor: Floats, classes: Groups | None, answered: Flags
) -> dict[str, Any]:
    """Return the columns in which release 0.2.0 described the adjustment."""
    table, first = stated.columns.table, stated.stages[0]
    so_far = np.prod([factor, *(step.factor for step in stated.responses)], axis=0)
    released = {
        "response_factor": so_far,
        "response_class": table["design_stratum"] if classes is None else classes.codes + 1,
        "response_n": answered.sum(),
    }
    if stated.responses:
        return released
    strata = Groups.of(stated.columns.codes("design_stratum"))
    units = strata.split(first.units.codes)
    released["issued_n"] = np.bincount(strata.codes[units.member])[strata.codes]
    if len(stated.stages) > 1:
        released["empty_n"] = (stated.empty(0) * (first.probability < 1)).astype(np.int64)
    if replaced := [name for name in released if name in table]:
        warn(f"The sample's own {few(replaced)} is replaced by reweight. Rename it to keep it.")
    return released


def _check_classes(
    stated: Stated,
    names: list[Hashable],
    classes: Groups,
    weight: Floats,
    answered: Flags,
    *,
    is_joined: bool,
) -> None:
    """Refuse a class without respondents, and warn of classes that will leave a bias."""
    sample = stated.columns.table

    def where(marked: Flags) -> str:
        if names == ["design_stratum"]:
            return _in_design_strata(stated, marked)
        return f"where {', '.join(map(str, names))} is {named(sample, names, marked)}"

    for name in names:
        codes, values = pd.factorize(key(sample, name))
        blank = np.array([*map(is_blank, values), True])[codes]
        # Blanks that say little of response make a class like any other.
        if not answered.all() and blank[~answered].mean() > 0.5 + blank[answered].mean():
            warn(
                f"{show(name)} is missing for {blank[~answered].mean():.0%} of the nonrespondents, "
                f"so the {blank[answered].sum():,} respondents who lack it stand for them all, and "
                "estimates can be far off. Classes must be known for nonrespondents: give by= "
                "columns of the frame, not answers."
            )
    if (empty := (classes.total(weight * answered) == 0) & (weight > 0)).any():
        join = "by= a column that joins each such class to a similar one"
        along = "" if steps.RANK in sample else " and along= a column by which classes are alike"
        advice = f"Give collapse=5{along}, or give {join}."
        if is_joined:
            advice = f"Certain units and the others do not stand for each other. Give {join}."
        elif (stated.probability[empty] >= 1).all():
            advice = f"They were certain to be drawn. Give {join}, such as the strata's own column."
        raise StrataError(
            f"Nobody responded {where(empty)}, so units with a weight of "
            f"{weight[empty].sum():,.6g} would be lost. {advice}"
        )
    if not is_joined and (unlike := _pools_unlike_strata(stated, classes, weight, answered)).any():
        strata = classes.split(stated.columns.codes("design_stratum"))
        apart = f"Give by={['design_stratum', *names]!r}, or join"
        advice = apart if strata.sum(answered).all() else "Join"
        warn(
            f"A class pools strata that differ much in weight, and beyond chance in response rate, "
            f"{where(unlike)}. Those that respond more are then overweighted, and estimates can be "
            f"far off. {advice} only strata that are alike."
        )


def _in_design_strata(stated: Stated, marked: Flags) -> str:
    """Name the default classes, in which certain units and clusters are apart from the rest."""
    first, where = stated.stages[0], stated.columns.where
    in_clusters = len(stated.stages) > 1 and not first.method.is_declared
    certain = (first.probability >= 1) & (in_clusters or first.method is Method.BY_SIZE)
    whole = marked & ~certain & (first.strata.total(~marked) == 0)
    places = [f"in {where(whole)}"] if whole.any() else []
    if (rows := marked & certain).any():
        places.append(
            f"in the certain cluster with {stated.columns.named(first.units, rows)}"
            if in_clusters
            else f"among the certain units of {where(rows)}"
        )
    if (rows := marked & ~certain & ~whole).any():
        units = "clusters" if in_clusters else "units"
        places.append(f"among the {units} of {where(rows)} that were not certain")
    return ", or ".join(places)


def _pools_unlike_strata(stated: Stated, classes: Groups, weight: Floats, answered: Flags) -> Flags:
    """Mark the rows of classes whose strata differ both in weight and in response rate.

    Pearson's test of equal rates is summed over the classes with unlike weights, since one alone
    is often too small to tell. A cluster counts as one unit, because it may refuse as a whole.
    """
    cells = classes.split(stated.columns.codes("design_stratum"))  # a stratum's part of a class
    if cells.count == classes.count:
        return np.zeros(len(weight), dtype=bool)
    of_class = Groups.of(classes.codes[cells.member])
    mean_weight = pd.Series(cells.sum(weight) / cells.sizes).groupby(of_class.codes)
    unlike = (mean_weight.max() > _UNLIKE_WEIGHTS * mean_weight.min()).to_numpy()

    clusters = stated.stages[0].units
    unit = 1 / clusters.sizes[clusters.codes]
    issued, responding = cells.sum(unit), cells.sum(unit * answered)
    rate = of_class.sum(responding) / of_class.sum(issued)
    tested = unlike & (classes.sum(~answered) > 0) & (rate > 0)
    if not tested.any():
        return np.zeros(len(weight), dtype=bool)
    squares = of_class.sum((responding - issued * rate[of_class.codes]) ** 2 / issued)
    chi_square = squares / np.where(tested, rate * (1 - rate), np.inf)
    degrees = (of_class.sizes - 1) * tested
    differ = scipy.special.chdtrc(degrees.sum(), chi_square.sum()) < _FALSE_ALARMS
    return np.asarray(differ & (chi_square > degrees)[classes.codes])
