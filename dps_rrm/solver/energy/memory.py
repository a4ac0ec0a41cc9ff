"""The state of the search on one instance. Users and points are numbered as in the workspace."""

from typing import NamedTuple

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.numerics.bundle import bundle
from dps_rrm.numerics.memory import axes

ASLEEP, FREE, AWAKE = 0, 1, 2
"""What a node says of a point."""


@bundle
class Trial(NamedTuple):
    """The points' data, and what solving one set of them tells about its subsets."""

    awake_power: FloatArray = axes("points")
    base: FloatArray = axes("points")  # w
    cap: FloatArray = axes("points")  # P
    state: IntArray = axes("points")
    start: FloatArray = axes("users")  # The λ to start from; afterwards, the optimum without caps.
    power: FloatArray = axes("points")  # In the last solve.
    link_cost: FloatArray = axes("users points")  # At most the λ of this link in any subset.
    point_cost: FloatArray = axes("points")  # The awake power, less the price of the cap.
    offer: FloatArray = axes("users")  # The dual variable of the location problem.
    rising: BoolArray = axes("users")  # The offer may grow yet.
    slack: FloatArray = axes("points")  # The part of its cost that the offers leave unpaid.
    regret: FloatArray = axes("points")  # What its users would lose without it.
    tried: BoolArray = axes("points")


@bundle
class Tree(NamedTuple):
    """The nodes that wait, in no order."""

    waiting: IntArray = axes("1")
    floor: FloatArray = axes("1")  # The least bound of the nodes that were given up.
    bound: FloatArray = axes("nodes")
    state: IntArray = axes("nodes points")
    start: FloatArray = axes("nodes users")
    is_stuck: BoolArray = axes("nodes")  # No point is free, and only the caps keep the gap open.
