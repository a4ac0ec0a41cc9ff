"""Least energy: branch and bound on which points are awake."""
