"""The one interval, which `estimate`, `simulate`, `precision` and the planners all call.

`limits` turns `evidence` into confidence limits. A sample gives its evidence in `observed`; a plan
gives the evidence that it expects. The methods are in `score`, `exact` and `skewed`.
"""
