"""The array types, and two operations that every solver uses."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]


def excess(n: Floats, hi: Floats) -> Floats:
    """Return ``1/n − 1/hi`` without cancellation."""
    return (hi - n) / (n * hi)


def clip(x: Floats, lo: Floats, hi: Floats) -> Floats:
    """Clip `x` in place; with array bounds this is faster than `numpy.clip`."""
    np.maximum(x, lo, out=x)
    np.minimum(x, hi, out=x)
    return x
