"""Draw the sample that a plan describes."""

from collections.abc import Hashable
from typing import Any, TypeVar, overload

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags
from pdalloc._core.partitions import runs
from pdalloc._frames.backends.opening import open_frame
from pdalloc._frames.drawing import clusters, design_columns
from pdalloc._frames.drawing.first_stage import has_clusters, states_probabilities
from pdalloc._frames.drawing.further_stage import draw_further, takes_of
from pdalloc._frames.drawing.listing import are_drawn_clusters, draw_listed, refuse_trimmed
from pdalloc._frames.drawing.one_stage import RESERVES, Fieldwork, draw_units
from pdalloc._frames.drawing.proportional import draw_proportional
from pdalloc._frames.drawing.selection import Selection, join_keys, match
from pdalloc._frames.drawing.unit_by_unit import draw_unit_by_unit
from pdalloc._frames.source import Cells, Drawing, Source, check_drawing
from pdalloc._frames.spreading import ONE_STAGE_ONLY, Spreading, read_spreading, warn_of_two_orders
from pdalloc._frames.strata.label import ready_to_draw
from pdalloc._inputs import steps
from pdalloc._inputs.checks import require_frame
from pdalloc._inputs.labels import By, key_names, numbered, ranks
from pdalloc._support.errors import StrataError, show
from pdalloc._support.numbers import Seed, generator
from pdalloc._support.progress import shows_progress

_Frame = TypeVar("_Frame")


@overload
def sample(
    plan: _Frame,
    frame: None = ...,
    *,
    on: By = ...,
    rng: Seed = ...,
    id: str | None = ...,
    prn: str | None = ...,
    exclude: Any = ...,
    order_by: By = ...,
    psu: str | None = ...,
    size: str | None = ...,
    previous: Any = ...,
    reserve: float | None = ...,
    n_reserve: int | None = ...,
    prn_shift: float | None = ...,
    prn_start: float | str | None = ...,
    n: int | None = ...,
    frac: float | None = ...,
    by: By = ...,
    spread: By = ...,
    standardize: bool | None = ...,
    planned: pd.DataFrame | None = ...,
    m: int | str | None = ...,
) -> _Frame: ...


@overload
def sample(
    plan: pd.DataFrame,
    frame: _Frame,
    *,
    on: By = ...,
    rng: Seed = ...,
    id: str | None = ...,
    prn: str | None = ...,
    exclude: Any = ...,
    order_by: By = ...,
    psu: str | None = ...,
    size: str | None = ...,
    previous: Any = ...,
    reserve: float | None = ...,
    n_reserve: int | None = ...,
    prn_shift: float | None = ...,
    prn_start: float | str | None = ...,
    n: int | None = ...,
    frac: float | None = ...,
    by: By = ...,
    spread: By = ...,
    standardize: bool | None = ...,
    planned: pd.DataFrame | None = ...,
    m: int | str | None = ...,
) -> _Frame: ...


@shows_progress
def sample(
    plan: Any,
    frame: Any = None,
    *,
    on: By = None,
    rng: Seed = None,
    id: str | None = None,
    prn: str | None = None,
    exclude: Any = None,
    order_by: By = None,
    psu: str | None = None,
    size: str | None = None,
    previous: Any = None,
    reserve: float | None = None,
    n_reserve: int | None = None,
    prn_shift: float | None = None,
    prn_start: float | str | None = None,
    n: int | None = None,
    frac: float | None = None,
    by: By = None,
    spread: By = None,
    standardize: bool | None = None,
    planned: pd.DataFrame | None = None,
    m: int | str | None = None,
) -> Any:
    """Draw a plan's sample from a frame; or, with `n` or `frac`, one that looks like a frame.

    Parameters
    ----------
    plan : DataFrame
        What a method returned; or clusters that `sample` drew, to draw their elements. With `m`,
        any sample. With `n` or `frac`, the frame itself.
    frame : DataFrame, optional
        A row per unit, in pandas, Polars (lazy too), DuckDB or PySpark. Its count in each
        stratum must be ``N_h``. For a plan from `stratify` it is labelled first.
        For a plan from `two_stage`, a frame of elements gives both stages. To draw only the
        clusters, give no frame if the plan has a row for each, and else their list and `size`.
    on : str or list of str, optional
        The columns that name the stratum in both. The default is the keys that `tabulate`
        recorded, else the plan's named index.
    rng : int or numpy.random.Generator, optional
        The seed.
    id : str, optional
        A column that identifies units. A seed then gives the same units whatever the order or
        partitioning of the rows.
    prn : str, optional
        A column of permanent random numbers from 0 to 1. The lowest in each stratum are taken,
        on any engine. With unequal probabilities this is Pareto sampling. The seed is then used
        only to round the cells' shares under `n` or `frac`, and for the elements of two stages.
    exclude : DataFrame, list or str, optional
        Units not to draw: an earlier sample, their `id` values (index labels without `id`), or
        a boolean column. With ``n_done``, only the ``n_add`` new units are returned. Without
        ``n_done``, the weights count only the units that remain, with a warning, unless these are
        an earlier sample of the same strata, or a list of ids, which is taken for one.
    order_by : str or list of str, optional
        Draw systematically along these columns, from a random start. Needs a pandas frame.
    psu : str, optional
        The column of primary units, if `tabulate` did not record it.
    size : str, optional
        The frame's column of sizes. A one-stage plan draws in proportion to it. For a two-stage
        plan with a row per stratum, it says that the frame is a list of clusters.
    previous : DataFrame, optional
        For a plan with ``n_done``: all the rows of the earlier waves, as `sample` drew them. They
        come back with the new ones, with their own columns, ``wave``, and the weights of all waves
        together; in pandas, unless one engine holds both them and the frame.
    reserve : float, optional
        Add this share of reserve units to each stratum, rounded up. They have a ``release_order``
        from 1 and no weight; the main sample has 0. It is the same as without them, unless it is
        of clusters.
    n_reserve : int, optional
        Add this number of reserve units to each stratum instead.
    prn_shift : float, optional
        With `prn`, start each stratum at ``prn_shift * n_h / N_h`` on the circle of random
        numbers. From year to year, 0, 0.25, 0.5, … replace about a quarter of the sample.
    prn_start : float or str, optional
        With `prn`, start at this number from 0 to 1 instead, or at those in a column of the plan.
    n, frac : optional
        Draw this number, or this share, of a frame's rows, each with the same chance.
    by : str or list of str, optional
        With `n` or `frac`, columns whose every cell gets its share, rounded up or down.
    spread : str or list of str, optional
        Columns of numbers, such as coordinates or scores, over which each stratum's sample is
        spread evenly. The default is those of ``tabulate(spread=)``. Needs a pandas frame.
    standardize : bool, optional
        Whether those columns are scaled alike, as by default. False keeps a map's proportions.
    planned : DataFrame, optional
        With `previous`, if this wave was sized from the first one's answers: the plan that both
        were to reach before any answer was seen. The result is in pandas, and is unbiased.
    m : int or str, optional
        Add a stage to a sample, reweighted or not: draw so many of each row's elements, such as
        one person in each household, or as many as this column says. `psu` names the rows.

    Returns
    -------
    DataFrame
        The selected rows, in the frame's own type, with ``design_weight``, ``inclusion_prob``,
        ``stratum_size``, ``stratum_n``, ``design_stratum`` and ``strata_drawn``. Two stages add
        ``design_psu``, ``psu_prob``, ``psu_size`` and ``psu_n``; `previous` adds ``wave``, and
        reserves ``release_order``. With ``n_done`` these describe both waves together. Clusters
        drawn alone have their own weight, and their take ``m_hi``. Further ``design_`` columns
        state each stage for `estimate`.

    Notes
    -----
    Waves, reserves and rotation are for one stage, without `size` or `spread`. Clusters that are
    drawn alone may have reserves too.

    Examples
    --------
    >>> frame = pd.DataFrame({"town": ["a"] * 60 + ["b"] * 40, "rent": range(100)})
    >>> plan = frame.strata.tabulate("town", "rent").strata.allocate("proportional", n=10)
    >>> drawn = plan.strata.sample(frame, rng=1)
    >>> len(drawn), float(drawn["design_weight"].sum())
    (10, 100.0)
    >>> frame.strata.sample(n=10, by="town", rng=1)["town"].value_counts().to_dict()
    {'a': 6, 'b': 4}
    """
    drawing = Drawing(generator(rng), id, prn, key_names(order_by), None)
    field = Fieldwork(previous, reserve, n_reserve, prn_shift, prn_start, planned)
    if n is not None or frac is not None or by is not None:
        of_plans = {"frame": frame, "on": on, "psu": psu, "size": size, "exclude": exclude, "m": m}
        _check_without_plan(plan, of_plans | {"order_by": order_by} | field._asdict())
        spreading = _spreading(read_spreading(spread, standardize), drawing, None)
        return draw_proportional(open_frame(plan), key_names(by), n, frac, spreading, drawing)
    require_frame(plan, "The plan")
    if m is not None and are_drawn_clusters(plan) and "psu_n" not in plan:
        plan = plan.assign(m_hi=takes_of(plan, m), m_uncapped=0)
    elif m is not None:
        unused = {"size": size, "exclude": exclude, "spread": spread, "standardize": standardize}
        _check_further(frame, drawing, unused | field._asdict())
        return draw_further(plan, open_frame(frame), on, psu, m, drawing)
    _check_options(plan, frame, drawing, exclude, size)
    spreading = _spreading(read_spreading(spread, standardize, plan), drawing, exclude)
    if are_drawn_clusters(plan) or has_clusters(plan):
        are_alone = frame is None or size is not None
        field.refuse("two stages", RESERVES if are_alone else ())
        if spreading is not None:
            raise StrataError(ONE_STAGE_ONLY)
    elif size is not None or spreading is not None:
        field.refuse("spread=" if size is None else "size=")
    if are_drawn_clusters(plan):
        return draw_listed(plan, open_frame(frame), on, psu, drawing)
    frame, on = ready_to_draw(plan, frame, on, in_order=id is None)
    keys, unit = join_keys(plan, on, psu, of_elements=frame is not None and size is None)
    if frame is None:
        return clusters.from_plan(plan, keys, unit, drawing, field)
    source = open_frame(frame)
    if not has_clusters(plan):
        warn_of_two_orders(source, drawing.order_by)
        if size is None and spreading is None:
            return draw_units(plan, frame, source, keys, drawing, exclude, field)
        return draw_unit_by_unit(plan, source, keys, size, spreading, drawing)
    if size is not None:
        return clusters.from_list(plan, source, keys, unit, size, drawing, field)
    if states_probabilities(plan):
        return clusters.with_elements(plan, source, keys, unit, drawing)
    return _both_stages(plan, source, keys, unit, drawing)


def _check_without_plan(frame: Any, others: dict[str, Any]) -> None:
    if isinstance(frame, pd.DataFrame) and {"n_h", "stratum_cost"} <= set(frame.columns):
        raise StrataError(
            "n=, frac= and by= draw from a frame without a plan, and this is a plan, which has its "
            "sizes in n_h. Call plan.strata.sample(frame), or frame.strata.sample(n=, by=)."
        )
    if given := [f"{name}=" for name, value in others.items() if value is not None]:
        advice = " In place of order_by=, spread= works here." if "order_by=" in given else ""
        raise StrataError(
            f"{' and '.join(given)} cannot be used with n= or frac=. Make a plan for that, with "
            f"tabulate and allocate.{advice}"
        )


def _spreading(spreading: Spreading | None, drawing: Drawing, exclude: Any) -> Spreading | None:
    others = {"prn": drawing.prn, "order_by": drawing.order_by or None, "exclude": exclude}
    if spreading is not None and (given := [name for name, x in others.items() if x is not None]):
        advice = "Drop those units from the frame." if exclude is not None else "Give one."
        raise StrataError(f"spread= does not go with {given[0]}=. {advice}")
    return spreading


def _check_way(drawing: Drawing) -> None:
    """Refuse what no draw can make of id=, prn= and order_by=."""
    if isinstance(drawing.id, list):
        raise StrataError(
            f"id= names one column, not {show(drawing.id)}. Join them in a new column, as "
            'frame["uid"] = frame.groupby(columns).ngroup() does, and give id="uid".'
        )
    if drawing.prn is not None and drawing.order_by:
        raise StrataError("prn= and order_by= are different ways to draw. Give one.")


def _check_further(frame: Any, drawing: Drawing, others: dict[str, Any]) -> None:
    if given := [f"{name}=" for name, value in others.items() if value is not None]:
        raise StrataError(
            f"{' and '.join(given)} cannot be used with m=, which draws with equal chances within "
            "each row. Leave out one or the other."
        )
    if frame is None:
        raise StrataError("With m=, give sample a listing, with a row per element.")
    _check_way(drawing)


def _check_options(
    plan: pd.DataFrame, frame: Any, drawing: Drawing, exclude: Any, size: Any
) -> None:
    """Refuse arguments that do not go together, or not with this plan."""
    listed = are_drawn_clusters(plan)
    if (
        not listed
        and steps.STEPS in plan
        and not {"n_h", "m_hi", "planned_size"} & set(plan.columns)
    ):
        raise StrataError("This is a sample. To draw from within its rows, give psu= and m=.")
    refuse_trimmed(plan)
    _check_way(drawing)
    if frame is None and (listed or "M_hi" not in plan):
        needed = "a frame, with a row per unit; or n=, if this is the frame"
        if listed:
            needed = "the listing of these clusters, with a row per element"
        elif has_clusters(plan):
            needed = "a list of clusters and size=, or a frame of elements and psu="
        raise StrataError(f"Give sample {needed}. Only a plan with a row per cluster needs none.")
    if exclude is not None and (listed or has_clusters(plan)):
        raise StrataError(
            "exclude= is for one-stage plans, and this one has two stages. Drop those units from "
            "the frame."
        )
    if size is None:
        return
    if not isinstance(size, str | int):
        raise StrataError(f"size= must name a column of the frame, not {show(size)}.")
    if listed or "M_hi" in plan:
        raise StrataError(
            "size= has no use here, since these clusters have their probabilities already. To "
            "draw by another measure of size, give it to two_stage."
        )
    if exclude is not None:
        raise StrataError(
            "exclude= does not go with size=. Drop those units from the frame, tabulate it, and "
            "allocate again: the sample then stands for the others."
        )


def _both_stages(
    plan: pd.DataFrame, source: Source, keys: list[Hashable], psu: Hashable, drawing: Drawing
) -> Any:
    """Draw a plan of the paper's design from a frame of elements."""
    names = [*keys, psu]
    check_drawing(source, drawing, names)
    if drawing.prn is not None:
        raise StrataError(
            "With this plan, prn= cannot draw both stages at once. Draw the clusters first, and "
            "then their elements with clusters.strata.sample(frame)."
        )
    cells = source.count(names, drawing)[0]
    selection = match(plan, cells, keys, psu)
    size, n, m = selection.size, selection.n, np.asarray(selection.m)
    take = m * _first_stage(selection, cells, drawing.rng)
    numbers = design_columns.cluster_numbers(selection.stratum, ranks(cells.keys, names), n / size)
    added = design_columns.of_elements(numbers, size, n, cells.rows, m)
    added = design_columns.with_strata_counted(added, take > 0)
    stated = design_columns.first_stage(selection.stratum + 1, numbers[1].astype(np.int64), size, n)
    added |= design_columns.next_stage(stated, cells.rows, m, is_frame=True)
    added |= design_columns.of_order(drawing, len(take))
    design_columns.check_clash(source, added)
    return source.draw(take.astype(np.intp), drawing, added)


def _first_stage(selection: Selection, cells: Cells, rng: np.random.Generator) -> Flags:
    """Mark the primary units that are drawn, whatever order the engine listed them in."""
    ranks = numbered([cells.keys[name] for name in cells.keys])[0]
    order = np.lexsort([rng.random(len(ranks))[ranks], selection.stratum])
    drawn = np.empty(len(ranks), dtype=bool)
    drawn[order] = runs(np.bincount(selection.stratum))[1] < selection.n[order]
    return drawn
