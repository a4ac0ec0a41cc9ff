"""Newton's method on several small instances at once, one in each lane of a vector.

It settles the ordinary cases and leaves the rest to ``solver.kernel``, which is slower but copes
with any size, with infeasibility and with ill conditioning.
"""
