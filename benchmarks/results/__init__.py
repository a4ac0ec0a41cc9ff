"""The runs behind the results page, and its tables."""
