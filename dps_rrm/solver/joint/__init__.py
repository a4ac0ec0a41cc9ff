"""Joint transmission: all of a user's candidates send its beam together, as one array."""
