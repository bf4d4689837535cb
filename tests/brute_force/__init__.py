"""Random combinations of options on tiny tables, checked against every possible plan.

    python -m tests.brute_force --cases 100000 --jobs 2
    python -m tests.brute_force --cases 1 --start 417 --show

`generator` makes case k from k alone. `designs` and `oracle` work out the right answer from the
manual's formulas, without importing pdalloc. `checks` calls pdalloc and compares, `advice` follows
its error messages, and `runner` keeps the tally.
"""
