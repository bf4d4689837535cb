"""How many units to take from each stratum. Importing this registers ``df.strata``."""

from importlib import import_module
from typing import TYPE_CHECKING

from pdalloc import datasets, plot
from pdalloc._accessor import Strata
from pdalloc._anticipation.anticipate import anticipate
from pdalloc._estimation.calibrate import calibrate
from pdalloc._estimation.change import change
from pdalloc._estimation.declare import declare
from pdalloc._estimation.estimate import estimate
from pdalloc._estimation.replicates import replicates
from pdalloc._estimation.reweight import reweight
from pdalloc._frames.drawing.attach import attach
from pdalloc._frames.drawing.sample import sample
from pdalloc._frames.strata.label import label
from pdalloc._frames.tabulation.tabulate import tabulate
from pdalloc._inputs.readers.read import read_strata, read_targets
from pdalloc._methods.allocate import allocate
from pdalloc._methods.compromise import compromise
from pdalloc._methods.evaluate import evaluate
from pdalloc._methods.fuzzy import fuzzy
from pdalloc._methods.min_cost import min_cost
from pdalloc._methods.mixed import mixed
from pdalloc._methods.payoff import payoff
from pdalloc._methods.pilots import pool
from pdalloc._methods.shrink import shrink
from pdalloc._methods.two_stage import two_stage
from pdalloc._methods.validate import validate
from pdalloc._reports.compare import compare
from pdalloc._reports.curves import frontier, tradeoff
from pdalloc._reports.groups import groups
from pdalloc._reports.precision import precision
from pdalloc._reports.quotas import quotas
from pdalloc._reports.report import Report, report
from pdalloc._reports.sensitivity import sensitivity
from pdalloc._reports.simulate import simulate
from pdalloc._reports.summary import summary
from pdalloc._reports.workbook import to_excel
from pdalloc._stratify.stratify import stratify
from pdalloc._support.errors import InfeasibleError, StrataError, StrataWarning

if TYPE_CHECKING:
    from pdalloc import schemas
else:

    def __getattr__(name: str) -> object:
        # pandera takes longer to load than all of pdalloc, and waits until it is used.
        if name == "schemas":
            return import_module("pdalloc.schemas")
        raise AttributeError(f"module 'pdalloc' has no attribute {name!r}")


__version__ = "0.3.0"

__all__ = [
    "InfeasibleError",
    "Report",
    "Strata",
    "StrataError",
    "StrataWarning",
    "allocate",
    "anticipate",
    "attach",
    "calibrate",
    "change",
    "compare",
    "compromise",
    "datasets",
    "declare",
    "estimate",
    "evaluate",
    "frontier",
    "fuzzy",
    "groups",
    "label",
    "min_cost",
    "mixed",
    "payoff",
    "plot",
    "pool",
    "precision",
    "quotas",
    "read_strata",
    "read_targets",
    "replicates",
    "report",
    "reweight",
    "sample",
    "schemas",
    "sensitivity",
    "shrink",
    "simulate",
    "stratify",
    "summary",
    "tabulate",
    "to_excel",
    "tradeoff",
    "two_stage",
    "validate",
]
