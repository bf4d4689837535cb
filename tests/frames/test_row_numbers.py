"""Earlier rows that are matched with a frame by its index."""

import io

import numpy as np
import pandas as pd
import pytest

from pdalloc import StrataError, StrataWarning

FRAME = pd.DataFrame({"id": range(1000)}).assign(h=lambda f: f.id // 500, y=lambda f: f.id % 10)
SORTED = FRAME.sort_values(["h", "y"], ignore_index=True)
PLAN = FRAME.strata.tabulate("h", "y").strata.allocate("equal", n=100)
SECOND = PLAN.assign(n_done=PLAN["n_h"]).strata.allocate("equal", n=500)
FIRST = PLAN.strata.sample(FRAME, rng=1)

both_arguments = pytest.mark.parametrize("argument", ["previous", "exclude"])


@both_arguments
@pytest.mark.parametrize("ids", [lambda x: x, lambda x: x + 1e15, lambda x: "u" + x.astype(str)])
def test_a_frame_that_was_sorted_again_needs_id(argument, ids):
    first, frame = (x.assign(id=ids(x["id"])) for x in (FIRST, SORTED))
    with pytest.raises(StrataError, match=f"index of {argument}=.*id='id'"):
        SECOND.strata.sample(frame, rng=2, **{argument: first})
    drawn = SECOND.strata.sample(frame, rng=2, id="id", **{argument: first})
    assert len({*drawn["id"], *first["id"]}) == 500


@both_arguments
def test_without_a_column_of_ids_a_difference_is_a_doubt(argument):
    first, frame = FIRST.drop(columns="id"), SORTED.drop(columns="id")
    with pytest.warns(StrataWarning, match=r"differ in 'y'.*Give id="):
        SECOND.strata.sample(frame, rng=2, **{argument: first})


def test_row_numbers_in_a_column_do_not_vouch_for_other_ids():
    with pytest.warns(StrataWarning, match="differ in 'id', 'y'"):
        SECOND.strata.sample(SORTED.reset_index(), rng=2, previous=FIRST.assign(index=FIRST.index))


def test_edited_values_and_a_sort_that_keeps_the_index_pass():
    both = SECOND.strata.sample(FRAME.sort_values("y"), rng=2, previous=FIRST.assign(y=-1))
    assert both["id"].nunique() == 500
    assert (both["y"] == -1).sum() == 100


def test_a_file_changes_no_unit():
    frame = FRAME.drop(columns="id").assign(
        x=np.random.default_rng(0).random(1000), day=pd.date_range("2020-01-01", periods=1000)
    )
    text = PLAN.strata.sample(frame, rng=1).to_csv(float_format="%.10g")
    first = pd.read_csv(io.StringIO(text), index_col=0)
    assert SECOND.strata.sample(frame, rng=2, previous=first).index.nunique() == 500


def test_columns_of_lists_are_not_compared():
    arrow = pytest.importorskip("pyarrow")
    lists = pd.Series([[x, x] for x in range(1000)])
    frame = FRAME.assign(a=lists, b=lists.astype(pd.ArrowDtype(arrow.list_(arrow.int64()))))
    first = PLAN.strata.sample(frame, rng=1).assign(y=-1)
    assert SECOND.strata.sample(frame, rng=2, previous=first)["id"].nunique() == 500
