"""Solvers. They see arrays, never pandas; `solve.solve` is the way in."""
