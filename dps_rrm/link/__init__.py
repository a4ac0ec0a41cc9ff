"""The link layer of studies and of users' own loops, on NumPy arrays."""
