"""Second waves that are sized from the first wave's answers."""

import numpy as np

from tests.field_draws import planned


def second_waves(frame, fractions, is_planned):
    """Return a function that draws a third, and the rest by Neyman's allocation on its answers."""
    first, intended = planned(frame, np.divide(fractions, 3)), planned(frame, fractions)
    options = {"planned": intended} if is_planned else {}

    def draw(rng):
        earlier = first.strata.sample(frame, rng=rng)
        table = earlier.strata.tabulate("stratum", "y", weight="design_weight")
        table["n_done"] = table["n_pilot_y"]
        if is_planned:
            table["n_min"] = table["n_done"] + 2
        second = table.strata.allocate("neyman", n=intended["n_h"].sum())
        return second.strata.sample(frame, previous=earlier, rng=rng, **options)

    return draw
