"""How many units to take from each stratum. Importing this registers ``df.strata``."""

from pdalloc._accessor import Strata
from pdalloc._errors import InfeasibleError, StrataError, StrataWarning

__all__ = ["InfeasibleError", "Strata", "StrataError", "StrataWarning"]
