"""From a user's table and arguments to checked arrays."""
