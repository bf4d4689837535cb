"""Plans saved in any format keep their record. The files in saved/ are never rewritten."""

import json
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

from pdalloc import StrataWarning, datasets

SAVED = {
    f"{path.stem} {name}": saved
    for path in sorted(Path(__file__).with_name("saved").glob("*.json"))
    for name, saved in json.loads(path.read_text()).items()
}


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_plan_reports_what_it_did_when_made(name):
    saved = SAVED[name]
    plan = pd.DataFrame(saved["columns"])
    plan.attrs = saved["attrs"]
    assert plan.strata.summary()[list(saved["summary"])].to_dict() == approx(saved["summary"])
    assert len(plan.strata.precision()) == saved["reported"]


def test_a_later_format_is_ignored_with_a_warning():
    plan = datasets.seven_strata().strata.compromise(n=100)
    plan.attrs["pdalloc"] = json.dumps(json.loads(plan.attrs["pdalloc"]) | {"format": 99})
    with pytest.warns(StrataWarning, match="format 99"):
        assert plan.strata.summary()["method"] == "evaluate"
