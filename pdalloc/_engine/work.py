"""Limits on work."""

ROOT_STEPS = 200
ROOT_NEWTON_STEPS = 30
