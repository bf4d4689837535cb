"""Samplers, on arrays. Each draws one sample, or many at once."""
