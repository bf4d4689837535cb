"""How many units to take from each stratum. Importing this registers ``df.strata``."""

from pdalloc import datasets, schemas
from pdalloc._accessor import Strata
from pdalloc._errors import InfeasibleError, StrataError, StrataWarning
from pdalloc._frames.sample import sample
from pdalloc._frames.tabulate import tabulate
from pdalloc._methods.allocate import allocate
from pdalloc._methods.compromise import compromise
from pdalloc._methods.evaluate import evaluate
from pdalloc._methods.min_cost import min_cost
from pdalloc._methods.mixed import mixed
from pdalloc._methods.validate import validate
from pdalloc._reports.groups import groups
from pdalloc._reports.precision import precision
from pdalloc._reports.summary import summary

__all__ = [
    "InfeasibleError",
    "Strata",
    "StrataError",
    "StrataWarning",
    "allocate",
    "compromise",
    "datasets",
    "evaluate",
    "groups",
    "min_cost",
    "mixed",
    "precision",
    "sample",
    "schemas",
    "summary",
    "tabulate",
    "validate",
]
