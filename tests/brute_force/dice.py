"""Seeded draws of the values that cases are made of."""

import numpy as np


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def chance(self, probability):
        return self.rng.random() < probability

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def whole(self, low, high, size=None):
        """Draw whole numbers, with both ends included."""
        return self.rng.integers(low, np.add(high, 1), size)

    def some(self, size, probability):
        return self.rng.random(size) < probability

    def positive(self, size):
        """Draw values that are all equal, round (so that ties occur), alike, or far apart."""
        style = self.pick("equal", "round", "round", "alike", "alike", "apart")
        if style == "equal":
            return np.full(size, float(self.whole(1, 9)))
        if style == "round":
            return self.whole(1, 6, size).astype(float)
        return self.rng.lognormal(1, 0.6 if style == "alike" else 2.5, size)

    def deviations(self, size):
        return self.positive(size) * ~self.some(size, self.pick(0, 0, 0, 0.35))

    def costs(self, size):
        style = self.pick("near", "near", "tenths", "any", "any")
        if style == "near":
            step = self.pick(1e-5, 1e-6, 1e-7, 1e-8, 1e-10)
            base = self.pick(1.0, 3.7, self.whole(1, 2, size))
            return base + step * self.rng.uniform(-1, 1, size)
        return self.whole(1, 60, size) / 10 if style == "tenths" else self.positive(size)

    def near_one(self):
        """Draw a factor: a hair to either side of 1, or further off and more often generous."""
        if self.chance(0.2):
            return 1 + self.pick(-1, 1) * self.pick(1e-5, 1e-7, 1e-9, 1e-11)
        return float(self.rng.uniform(0.85, 1.3))
