"""The design effect: a variance over that of a simple random sample with as many answers."""

import numpy as np

from pdalloc._core.arrays import Floats
from pdalloc._core.partitions import representatives
from pdalloc._inputs.domains import Domains
from pdalloc._model.stages import InTwoStages
from pdalloc._support.numbers import ratio


def design_effects(design: InTwoStages, domains: Domains, sizes: Floats) -> Floats:
    """Return it for each domain and variable; NaN where it takes means that the table lacks."""
    estimates = design.estimates(domains)
    persons = design.checked.population[:, None] * design.eligible
    # A domain of one stratum needs no means, unless its clusters have their own.
    deviations = design.row_means - estimates.values[domains.codes]
    alone = np.bincount(domains.codes[representatives(design.strata.codes)]) == 1
    deviations = np.where(alone[domains.codes, None], np.nan_to_num(deviations), deviations)
    population = estimates.divisors
    variance = domains.sums(design.squares + persons * deviations**2) / np.maximum(
        population - 1, 1
    )
    rates = design.response_rates()
    answers = domains.sums(design.elements(sizes)[:, None] * (1.0 if rates is None else rates))
    simple = variance * np.maximum(1 / answers - design.options.fpc / population, 0)
    return np.asarray(ratio(estimates.variances(sizes), simple))
