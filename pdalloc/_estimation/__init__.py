"""The pandas edge of `_survey`: from a sample's columns to its design, and back."""
