"""Check many seeds: ``python -m tests.clusters FIRST LAST``."""

import sys

from tests.clusters.checks import check

first, last = map(int, sys.argv[1:])
failed = refused = 0
for seed in range(first, last + 1):
    try:
        refused += check(seed) > 0
    except Exception as error:
        failed += 1
        print(seed, repr(error)[:300], flush=True)
print(f"{last - first + 1} seeds: {failed} failed, {refused} planned after a refusal's advice")
sys.exit(failed > 0)
