"""Tell a column that identifies units from one that measures them."""

import re
from collections.abc import Hashable

import numpy as np

from pdalloc._core.arrays import Floats

#: How many of a frame's first rows to judge by. Enough for shuffled serial numbers up to 1e8.
ROWS_JUDGED = 50_000
# The words of "unit_id", "UnitID" and "zip code".
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
# Local density is measured over this many neighbours, which steadies it.
_NEIGHBOURS = 8
# Measurements with this many ties to expect have none with the chance e⁻⁷, under 1 in 1,000.
_TELLING_TIES = 7
# Twenty or more values that all have the same seven or more digits are a register's codes.
_CODE_DIGITS, _CODE_ROWS = 7, 20


def looks_like_id(name: Hashable, values: Floats) -> bool:
    """Say whether whole numbers are named as ids, or avoid repeats as no measurement would."""
    values = values[np.isfinite(values)]
    if not len(values) or (values != np.rint(values)).any():
        return False
    words = [word.lower() for word in _WORDS.findall(str(name))]
    if words and (words[0] == "id" or words[-1] in ("id", "code")):
        return True
    values = np.sort(values)
    if len(values) <= _NEIGHBOURS or values[0] < 0:
        return False
    if values[0] >= 2**53:  # Floats cannot show whether these repeat, and no count is so large.
        return True
    gaps = np.diff(values)
    if not gaps.all() or values[-1] >= 2**63:
        return False
    digits = {len(f"{value:.0f}") for value in (values[0], values[-1])}
    if len(values) >= _CODE_ROWS and len(digits) == 1 and digits.pop() >= _CODE_DIGITS:
        return True
    # Where independent values fall with a density of d to each possible value, each meets d others
    # on average, so Σ d/2 pairs are tied. The possible values are `step` apart.
    step = np.gcd.reduce(gaps.astype(np.int64))
    density = _NEIGHBOURS * float(step) / (values[_NEIGHBOURS:] - values[:-_NEIGHBOURS])
    return bool(density.sum() / 2 >= _TELLING_TIES)
