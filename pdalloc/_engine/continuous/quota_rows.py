"""The Lagrangian with quotas."""

import numpy as np

from pdalloc._engine.arrays import Floats
from pdalloc._engine.continuous.water_filling import sizes_at_price


def sizes_at_any_price(weight: Floats, lo: Floats, hi: Floats, rate: Floats, mu: float) -> Floats:
    """Return the sizes that minimise ``weight/n + μ·rate·n``, where a rate may be 0 or less."""
    dear = rate > 0
    if dear.all():
        return sizes_at_price(weight, lo, hi, rate, mu)
    return np.where(dear, sizes_at_price(weight, lo, hi, np.where(dear, rate, 1.0), mu), hi)
