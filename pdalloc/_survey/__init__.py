"""Design-based estimation, on arrays.

A `design` is a list of steps: `stages` of sampling, and adjustments such as `nonresponse`. One of
the `statistics` has a value and `influence` values, whose total has the same variance to first
order. `variance` finds that, and `estimator` adds one of the `intervals`.
"""
