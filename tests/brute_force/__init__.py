"""Random combinations of options on tiny tables, checked against every possible plan.

    python -m tests.brute_force --cases 100000 --jobs 2
    python -m tests.brute_force --cases 1 --start 417 --show
    python -m tests.brute_force --cases 10000 --only quotas

`generator` and `quota_generator` make case k from k alone. `designs`, `quotas`, `continuous` and
`oracle` work out the right answer from the manual's formulas, without importing pdalloc. `checks`
calls pdalloc and compares, with `quota_checks`; `advice` follows its error messages, and `runner`
keeps the tally.
"""
