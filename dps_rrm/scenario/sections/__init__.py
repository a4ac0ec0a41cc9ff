"""The tables of a scenario file, each key with its unit, range and default."""
