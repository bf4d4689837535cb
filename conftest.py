"""Settings that the tests and the doctests share."""

import os
import sys
from pathlib import Path

# Tests run in parallel, each on one thread. NumPy reads this as it is loaded.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MPLBACKEND="agg")

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import pdalloc
from pdalloc._support import progress

settings.register_profile(
    "default",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("default"), max_examples=2000)
settings.load_profile("default")
# Whether a bar appears depends on the speed of the machine, and no test may.
progress.DELAY = 3600.0


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace, tmp_path_factory):
    doctest_namespace.update(pd=pd, pdalloc=pdalloc, folder=tmp_path_factory.getbasetemp())
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Fail a test in which anything is printed, as some versions of our dependencies did."""
    report = yield
    printed = report.when == "call" and report.capstdout
    if printed and report.passed and not item.get_closest_marker("prints"):
        report.outcome, report.longrepr = "failed", f"This was printed: {printed[:200]}"
    return report


@pytest.fixture(scope="session")
def data():
    """Return the folder of real tables, which the project may not redistribute."""
    if not os.environ.get("PDALLOC_DATA"):
        pytest.skip("PDALLOC_DATA does not name the folder of real tables")
    return Path(os.environ["PDALLOC_DATA"])
