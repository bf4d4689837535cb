"""State the design of a sample from releases 0.1.0 and 0.2.0, whose columns only implied it.

There, a stratum's certain units, and each certain cluster, had a ``design_stratum`` apart, while
``stratum_n`` counted them with the rest. This is the only code that infers a design from values.
"""

from typing import Any

import numpy as np
import pandas as pd

from pdalloc._core.arrays import Flags, Floats
from pdalloc._core.partitions import Groups
from pdalloc._estimation.columns import CONCATENATED, Columns
from pdalloc._inputs import steps
from pdalloc._inputs.labels import numbered
from pdalloc._inputs.steps import Method, column
from pdalloc._support.errors import StrataError, show
from pdalloc._support.numbers import WEIGHT_ROUNDING, floats

# The counts that two columns hold.
_TWINS = {
    **{"stratum_size": column("size", 1), "stratum_n": column("n", 1)},
    **{"psu_size": column("size", 2), "psu_n": column("n", 2)},
}


def governs(sample: pd.DataFrame) -> bool:
    """Say whether only the released columns describe a sample.

    That is also so if a program written for them, or an earlier release, has since changed them.
    """
    if steps.STEPS not in sample:
        return True
    if "stratum_n" not in sample or column("method", 1) not in sample:
        return False
    method, count = (floats(sample[x].iloc[:1])[0] for x in (column("method", 1), steps.STEPS))
    is_adjusted = column("factor", int(np.nan_to_num(count[0]))) in sample
    if is_adjusted or count[0] > 2 or method[0] > Method.POINTS:
        return False
    return {"response_n", "response_factor"} <= set(sample.columns) or any(
        not np.array_equal(floats(sample[old])[0], floats(sample[new])[0], equal_nan=True)
        for old, new in _TWINS.items()
        if old in sample and new in sample and (count[0] == 2 or old.startswith("stratum"))
    )


def stated_columns(columns: Columns, reserve: Flags) -> dict[str, Any]:
    """Return the columns that this release would have written."""
    _require_released(columns)
    strata, rows = Groups.of(columns.codes("design_stratum")), np.arange(len(reserve))
    size, n = columns.numbers("stratum_size"), columns.numbers("stratum_n")
    if (differs := strata.varies(size) | strata.varies(n)).any():
        raise StrataError(
            f"The rows of {columns.where(differs)} disagree on how many units it has, or how many "
            f"were drawn, so they are not one sample. {CONCATENATED}"
        )
    is_reweighted, in_two_stages = "response_factor" in columns, "psu_size" in columns
    factor = columns.numbers("response_factor") if is_reweighted else np.ones(len(rows))
    weight = columns.numbers(steps.WEIGHT, reserve) / factor
    if in_two_stages:
        # Release 0.1.0 drew with equal probabilities.
        probability = columns.numbers("psu_prob") if "psu_prob" in columns else n / size
        # Within a certain cluster, design_psu numbered the elements.
        is_numbered = (probability < 1) | ("psu_prob" not in columns)
        units = strata.split(columns.codes("design_psu") * is_numbered)
    else:
        probability, units = np.where(np.isinf(size), 0, 1 / weight), Groups.of(rows)
        if not np.isinf(size).any():
            stored = columns.numbers("inclusion_prob", reserve, sign=">=0")
            # A file that rounds leaves more of the weight's digits, so the two need not agree.
            is_rounded = np.abs(stored * weight - 1) <= WEIGHT_ROUNDING
            is_equal = np.abs(weight * n / size - 1) <= WEIGHT_ROUNDING
            probability = np.where(is_equal & ~is_rounded | reserve, n / size, stored)

    def count(marked: Flags) -> Floats:
        return strata.total(marked & (units.member[units.codes] == rows))

    present, certain = count(~reserve), probability >= 1
    has_equal_chances = strata.total(np.abs(probability * size / n - 1) > WEIGHT_ROUNDING) == 0
    if is_reweighted and not in_two_stages:
        _require_raised_weights(columns, strata, weight * factor, has_equal_chances)
    if is_reweighted:
        issued = columns.numbers("issued_n")
        empty = np.where(has_equal_chances & ~certain, n - issued, 0) * in_two_stages
        drawn = issued + (columns.numbers("empty_n", sign=">=0") if "empty_n" in columns else empty)
    else:
        drawn = present + _lacking(strata, size, n, present, certain, has_equal_chances)

    is_simple = (has_equal_chances & (drawn == n)).all()
    method = (
        Method.POINTS if np.isinf(size).any() else Method.SIMPLE if is_simple else Method.BY_SIZE
    )
    stated = {
        steps.STRATUM: strata.codes + 1,
        steps.STRATA: columns.numbers("strata_drawn")
        if "strata_drawn" in columns
        else strata.count,
        column("method", 1): method,
        column("unit", 1): units.codes + 1,
        column("n", 1): drawn,
    }
    if method.has_population:
        # What was not drawn belongs with the uncertain units.
        stated[column("size", 1)] = drawn + (size - n) * ~certain if not is_simple else size
    if method is Method.BY_SIZE:
        stated |= {column("prob", 1): probability, column("certain", 1): drawn * certain}
    if in_two_stages:
        stated |= {
            column("method", 2): Method.SIMPLE,
            column("unit", 2): rows + 1,
            column("size", 2): columns.numbers("psu_size"),
            column("n", 2): columns.numbers("psu_n"),
        }
    step = 1 + in_two_stages + is_reweighted
    if is_reweighted:
        stated |= {
            column("method", step): Method.NONRESPONSE,
            column("class", step): columns.codes("response_class") + 1,
            column("start", step): weight,
            column("factor", step): factor,
            column("rows", step): columns.numbers("response_n"),
            column("lost", step, 1): np.maximum(issued - present, 0) * ~certain,
        }
    if is_reweighted and in_two_stages:
        lost = columns.numbers("psu_n") - units.sizes[units.codes]
        stated[column("lost", step, 2)] = np.maximum(lost, 0)
    stated[steps.STEPS] = step
    return {name: np.broadcast_to(values, len(rows)) for name, values in stated.items()}


def _lacking(
    strata: Groups, size: Floats, n: Floats, present: Floats, certain: Flags, is_equal: Flags
) -> Floats:
    """Return how many units each row's stratum is short of, or minus the number that it has over.

    `stratum_n` counts a stratum's certain units too, but those have a `design_stratum` apart, and
    no column links the two. So all design strata with the same N and n form a group. If it holds k
    of the plan's strata, it should have k·n units; any shortfall is shared among its uncertain
    ones.
    """
    first = strata.member
    n, present, uncertain = n[first], present[first], ~certain[first]
    group = Groups.of(numbered([size[first], n])[0])
    uncertain_strata, units = group.total(uncertain), group.total(present)
    # A group may also hold strata of the plan in which every unit is certain: as many as its count
    # of units suggests, and as its certain units could fill.
    fillable = group.total(present * ~uncertain) // n
    certain_strata = np.clip(np.round(units / n) - uncertain_strata, 0, fillable)
    shortfall = np.maximum(uncertain_strata + certain_strata, 1) * n - units
    share = shortfall / np.maximum(uncertain_strata, 1) * (uncertain | (uncertain_strata == 0))
    # Without certain units or unequal chances in the group, each stratum speaks for itself.
    is_plain = group.total(~is_equal[first]) == 0
    is_plain &= (group.total(~uncertain) == 0) | (present == n) | (group.sizes[group.codes] == 1)
    lacking = np.where(is_plain, n - present, np.sign(share) * np.ceil(np.abs(share)))
    return np.asarray(lacking[strata.codes])


def _require_raised_weights(
    columns: Columns, strata: Groups, weight: Floats, is_equal: Flags
) -> None:
    """Refuse weights that miss the size of a simple random stratum which shares no class.

    No column kept the weights from before the adjustment, so only their sum can confirm them.
    """
    if "strata_drawn" not in columns or strata.count < columns.numbers("strata_drawn")[0]:
        return  # Any class may hold the weight of a stratum that has no respondent.
    if (columns.numbers("response_n") != len(weight)).any():
        return  # Rows were dropped or added, which `checks` says.
    size = columns.numbers("stratum_size")
    if np.isinf(size).any():
        return
    classes = Groups.of(columns.codes("response_class"))
    pooled = classes.total(classes.varies(strata.codes)) > 0
    excess = (strata.total(weight) - size) * is_equal
    off = (strata.total(pooled) == 0) & (np.abs(excess) > WEIGHT_ROUNDING * size)
    # A class may have held only nonrespondents of another stratum, which then lacks that weight.
    if off.any() and abs(excess[strata.member].sum()) > WEIGHT_ROUNDING * size[off].min():
        raise StrataError(
            f"design_weight no longer adds up to stratum_size in {columns.where(off)}. Put back "
            "the design_weight and response_factor that reweight gave, with all their digits."
        )


def _require_released(columns: Columns) -> None:
    for name in ("stratum_size", "stratum_n"):
        columns.require(name)
    for name, partner in (("psu_size", "psu_n"), ("response_factor", "response_n")):
        if name in columns and partner not in columns:
            raise StrataError(
                f"The sample has {name} but no column {show(partner)}. If {name} is a column of "
                "your own, rename it: here it would say how the rows were drawn or weighted. "
                "Otherwise keep all the columns that sample and reweight added."
            )
    if "design_stratum" in columns:
        return
    fix = 'sample["design_stratum"] = sample.groupby(keys, dropna=False).ngroup()'
    if "psu_size" in columns:
        fix += ' and sample["design_psu"] = sample.groupby([*keys, psu], dropna=False).ngroup()'
    by_hand = f"; or, with keys the list of columns that name the strata, set {fix}"
    raise StrataError(
        "The sample has no design_stratum, which release 0.1.0 did not write. Draw it again from "
        f"the same plan, frame and seed{'' if 'psu_prob' in columns else by_hand}."
    )
