"""The scenario's schema, its TOML files and its sweeps."""
