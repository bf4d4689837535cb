"""A plan as an object, and its way to a DataFrame and back."""
