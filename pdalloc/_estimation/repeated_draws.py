"""Draw a selection many times, and estimate totals and their variances from each sample."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pdalloc._core.arrays import Flags, Floats, Ints
from pdalloc._core.partitions import members
from pdalloc._frames.drawing.selection import Selection
from pdalloc._support.progress import progress

# The most numbers to hold at once.
_BATCH = 4_000_000
# Estimating from a sample makes about this many temporary copies of it.
_COPIES = 10
# Ranking a random number for every unit beats drawing each sample by itself, unless the stratum
# is over this many times its sample, and over this many units more.
_RANKED_TIMES, _RANKED_MORE = 10, 1000


@dataclass(frozen=True)
class Response:
    """Who answers. Rates are by cell: a stratum in one stage, and a cluster in two."""

    unit_rate: Floats
    item_rates: Floats  # cells by variables
    variables: Ints | slice = field(default_factory=lambda: slice(None))  # of each column y
    seen: Flags | None = None  # units by columns: where the frame has a value

    def of(self, variables: Ints, seen: Flags) -> "Response":
        """Return the response to columns that hold the given variables."""
        return replace(self, variables=variables, seen=seen)

    def draw(self, cell: int, units: Ints, rng: np.random.Generator) -> Flags:
        """Mark the answers of drawn units, as draws by units by columns."""
        rates = self.unit_rate[cell], self.item_rates[cell]
        answers = np.ones((*units.shape, len(rates[1])), dtype=bool)
        # Where everyone answers, no random numbers are used, so the samples stay those of the seed.
        if rates[0] < 1 or (rates[1] < 1).any():
            answers = rng.random(answers.shape) < rates[1]
            answers &= rng.random((*units.shape, 1)) < rates[0]
        seen = True if self.seen is None else self.seen[units]
        return np.asarray(answers[..., self.variables] & seen)

    def weighted_answers(self, cells: Ints, units: Ints, rng: np.random.Generator) -> Floats:
        """Return one over each drawn unit's chance to answer each column, or 0 if it does not."""
        unit_rate, item_rates = self.unit_rate[cells, None], self.item_rates[cells]
        answers = rng.random(item_rates.shape) < item_rates
        answers &= rng.random(unit_rate.shape) < unit_rate
        seen = True if self.seen is None else self.seen[units]
        return np.asarray((answers / (unit_rate * item_rates))[:, self.variables] * seen)


def repeated_totals(
    selection: Selection,
    codes: Ints,
    values: Floats,
    reps: int,
    rng: np.random.Generator,
    response: Response | None = None,
) -> Floats:
    """Return each sample's estimated totals of y and x, and their variances and covariance.

    `values` holds the columns y, then as many columns x, and `codes` each row's cell. A row of the
    result holds the totals of y and of x, and the estimates of Var(y), Cov(x, y) and Var(x).
    """
    rows, width = members(codes), values.shape[1]
    found = np.zeros((reps, width // 2 * 5))
    jobs = [
        (cells, batch)
        for cells in members(selection.stratum)
        for batch in batches(reps, int(selection.n[cells[0]]) * width)
    ]
    for cells, batch in progress(jobs):
        size, n = int(selection.size[cells[0]]), int(selection.n[cells[0]])
        picks = simple_samples(size, n, batch.stop - batch.start, rng)
        if response is not None:
            units = rows[cells[0]][picks]
            found[batch] += _expand_answers(
                values[units], response.draw(cells[0], units, rng), size
            )
        elif selection.m is None:
            found[batch] += _expand(values[rows[cells[0]][picks]], size)
        else:
            primary = [(values[rows[cell]], int(selection.m[cell])) for cell in cells]
            found[batch] += _subsample(primary, picks, rng)
    return found


def _subsample(units: list[tuple[Floats, int]], picks: Ints, rng: np.random.Generator) -> Floats:
    """Draw m elements in each picked primary unit of a stratum, and estimate from both stages.

    The variance is that between the units' estimated totals, plus K/n times those within them.
    """
    (draws, n), width = picks.shape, units[0][0].shape[1]
    within = np.empty((draws * n, width // 2 * 5))
    for (elements, m), places in zip(units, members(picks.ravel()), strict=False):
        for part in batches(len(places), m * width):
            drawn = simple_samples(len(elements), m, part.stop - part.start, rng)
            within[places[part]] = _expand(elements[drawn], len(elements))
    within = within.reshape(draws, n, -1)
    found = _expand(within[..., :width], len(units))
    found[:, width:] += len(units) / n * within[..., width:].sum(axis=1)
    return found


def batches(reps: int, each: int) -> Iterator[slice]:
    """Split repetitions that hold `each` numbers into batches that fit in memory."""
    step = max(_BATCH // (_COPIES * each), 1)
    return (slice(start, min(start + step, reps)) for start in range(0, reps, step))


def simple_samples(size: int, n: int, draws: int, rng: np.random.Generator) -> Ints:
    """Return `draws` simple random samples of n from ``range(size)``."""
    if size <= _RANKED_TIMES * n + _RANKED_MORE and size * draws <= 4 * _BATCH:
        return np.argpartition(rng.random((draws, size)), n - 1, axis=1)[:, :n]
    return np.array([rng.choice(size, n, replace=False, shuffle=False) for _ in range(draws)])


def _expand(drawn: Floats, size: int) -> Floats:
    """Estimate from simple random samples that are laid out as draws by units by (y, x)."""
    mean = drawn.mean(axis=1)
    return _totals(mean, drawn - mean[:, None], drawn.shape[1], size)


def _expand_answers(drawn: Floats, answered: Flags, size: int) -> Floats:
    """Do the same from those who answered, who are a simple random sample of their own size.

    A stratum without any answer adds nothing.
    """
    counts, both = answered.sum(axis=1), np.tile(answered, 2)
    mean = (drawn * both).sum(axis=1) / np.maximum(np.tile(counts, 2), 1)
    return _totals(mean, (drawn - mean[:, None]) * both, np.maximum(counts, 1), size)


def _totals(mean: Floats, deviations: Floats, n: Ints | int, size: int) -> Floats:
    """Return N·mean, and N·(N − n)/n times the samples' variances and covariances."""
    y, x = np.split(deviations, 2, axis=2)
    factor = size * (size - n) / n / np.maximum(n - 1, 1)
    products = [np.einsum("rnv,rnv->rv", a, b) * factor for a, b in ((y, y), (x, y), (x, x))]
    return np.hstack([size * mean, *products])
