"""The names of the columns in which a sample states its design. They are a stored format.

A design is a list of steps, numbered from 1: stages of sampling, and adjustments of the weights.
``design_steps`` counts them, and ``design_method_<k>`` says what each is. All values are plain,
and all names suit Stata.
"""

import re
from collections.abc import Collection, Hashable
from enum import IntEnum

WEIGHT = "design_weight"
STEPS = "design_steps"
#: The first stage's strata, how many the sample has, and each one's elements, or 0 if unknown.
STRATUM, STRATA, ELEMENTS = "design_stratum_1", "design_strata", "design_elements"
#: The number of replicate weights, and their degrees of freedom.
REPLICATES, DF = "design_replicates", "design_df"
#: How `replicates` made them: 1 by the bootstrap, 2 by the jackknife.
RESAMPLING = "design_resampling"
#: What a plan tells its sample: the columns to calibrate on, as JSON; and from `stratify`, the cell
#: that each stratum was cut from, and its place along the boundaries.
TO_CALIBRATE, WITHIN, RANK = "design_calibrate", "design_within", "design_rank"
#: Marks a sample that was drawn systematically.
ORDERED = "design_ordered"
#: The number of columns ``design_spread_<j>``, over which a sample was spread or ordered.
SPREAD = "design_spread"

#: What release 0.2.0 wrote. They are still written, for the programs that read them.
RELEASED = (
    *(WEIGHT, "inclusion_prob", "stratum_size", "stratum_n", "design_stratum", "strata_drawn"),
    *("design_psu", "psu_prob", "psu_size", "psu_n", "wave", "release_order"),
    *("response_factor", "response_class", "response_n", "issued_n", "empty_n"),
)

_OF_STEPS = re.compile(
    r"design_(method|unit|size|n|prob|certain|class|start|factor|rows|lost|replicate|scale"
    r"|margins|amounts|amount|spread|growth)(_\d+)+"
)


class Method(IntEnum):
    """The values of ``design_method_<k>``."""

    SIMPLE = 1  # a simple random sample
    BY_SIZE = 2  # with the probabilities that design_prob_<k> states
    POINTS = 3  # of an area, which has no end of them
    DECLARED = 4  # without replacement, and with any weights
    WITH_REPLACEMENT = 5  # declared likewise
    ROUNDED = 6  # one chance for all, in strata whose sizes were rounded at random
    WAVES = (
        7  # two waves as strata apart, with given weights, and the chances that give their variance
    )
    NONRESPONSE = 11
    COLLAPSED = 12  # nonresponse, in classes that join thin strata
    CALIBRATION = 13
    CALIBRATION_TO_SHARES = 14  # which keeps the sum of the weights

    @property
    def is_stage(self) -> bool:
        """Whether it draws units, and does not adjust their weights."""
        return self < Method.NONRESPONSE

    @property
    def is_declared(self) -> bool:
        """Whether `declare` stated it."""
        return self in (Method.DECLARED, Method.WITH_REPLACEMENT)

    @property
    def has_given_weights(self) -> bool:
        """Whether the weights need not follow from the counts or the probabilities."""
        return self.is_declared or self is Method.WAVES

    @property
    def has_probabilities(self) -> bool:
        """Whether ``design_prob_<k>`` states them."""
        return self in (Method.BY_SIZE, Method.ROUNDED, Method.WAVES)

    @property
    def has_population(self) -> bool:
        """Whether ``design_size_<k>`` counts the units that were drawn from."""
        return self not in (Method.POINTS, Method.WITH_REPLACEMENT)


def column(kind: str, *numbers: int) -> str:
    """Name a step's column, such as ``design_n_2``."""
    return "_".join(["design", kind, *map(str, numbers)])


def is_stated(name: Hashable) -> bool:
    """Say whether a column is one of those that state the steps."""
    named: tuple[str, ...] = (STEPS, STRATUM, STRATA, ELEMENTS, REPLICATES, DF, column("scale"))
    named += (RESAMPLING, TO_CALIBRATE, WITHIN, RANK, ORDERED, SPREAD)
    return name in named or (isinstance(name, str) and bool(_OF_STEPS.fullmatch(name)))


def is_sample(names: Collection[Hashable]) -> bool:
    """Say whether these are the columns of a sample, of this release or an earlier one."""
    return STEPS in names or (WEIGHT in names and "stratum_size" in names)


def is_sample_not_plan(names: Collection[Hashable]) -> bool:
    """Say whether a table is only a sample. A strata table may have kept a sample's columns."""
    return is_sample(names) and not {"N_h", "W_h", "n_h"} & set(names)


def design_columns(names: Collection[Hashable]) -> list[Hashable]:
    """Return those of a table's columns that describe a design, and are no variables."""
    if not is_sample(names):
        return []
    return [name for name in names if name in RELEASED or is_stated(name)]
