"""Which points are active: those to which users belong. The dormant ones only synchronise.

It is a facility-location problem, followed by local search: in each TTI one point of each cluster
may become dormant or active.
"""

from collections.abc import Callable

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.power_model import Hardware
from dps_rrm.scheduler.policies.sleep.costs import BitCosts

BUSY = 0.7
"""Share of TTIs beyond which a point is relieved, whatever that costs."""
RESERVE = 1.5
"""A point becomes dormant only if that would pay at this multiple of the load, so that it stays."""

Draw = Callable[[FloatArray], FloatArray]


def nearest_active(energy: FloatArray, active: BoolArray) -> BoolArray:
    """Each user's cheapest link to an active point, or failing that to any point."""
    covered = np.isfinite(energy) & active[:, None]
    return cheapest(energy, covered | ~covered.any(axis=-1, keepdims=True))


def cheapest(energy: FloatArray, among: BoolArray) -> BoolArray:
    """A mask with one link of each user, or none."""
    price = np.where(among, energy, np.inf)
    return np.isfinite(price) & (np.arange(price.shape[-1]) == price.argmin(axis=-1)[..., None])


def active_draw(hardware: Hardware, period: FloatArray, notice: FloatArray) -> Draw:
    """What an active point draws above a dormant one at a load, ``[batch, any, num_bs]``, W.

    Args:
        hardware: The points.
        period: The most TTIs from one burst to the next, ``[batch, num_bs]``.
        notice: The longest that a point may take to wake, ``[batch, num_bs]``.
    """
    dormant_w = hardware.cycle_w(hardware.sync_ttis, hardware.waking_ttis <= notice[..., None])
    least_load = 1 / np.minimum(period, hardware.sync_ttis)[:, None]

    def draw(load: FloatArray) -> FloatArray:
        overload_w = 100 * hardware.awake_w.max() * (load - BUSY).clip(0)
        return hardware.cycle_w(1 / load.clip(least_load, 1)) - dormant_w[:, None] + overload_w

    return draw


def revise_active(
    active: BoolArray,
    allowed: BoolArray,
    costs: BitCosts,
    rate: FloatArray,
    draw: Draw,
    clusters: IntArray,
) -> BoolArray:
    """Make each cluster's best change, and return the link to which each user then belongs.

    Args:
        active: ``[batch, num_bs]``.
        allowed: The scheme's candidates, ``[batch, num_ut, num_bs]``.
        costs: Of a bit.
        rate: Bits for each TTI, ``[batch, num_ut]``.
        draw: From ``active_draw``.
        clusters: Their points, padded with -1.
    """
    energy = np.where(allowed, costs.energy, np.inf)
    active = np.asarray(nearest_active(energy, active).any(axis=1))
    own = cheapest(energy, active[:, None])
    if allowed.sum(axis=-1).max(initial=0) <= 1:
        return own
    second = cheapest(energy, active[:, None] & ~own)
    joins = energy < np.where(own, energy, 0).sum(axis=-1, keepdims=True)
    scale = np.where(active, RESERVE, 1)[..., None]

    def sums(values: FloatArray) -> FloatArray:
        """Over each point's users now and after each change, ``[2, batch, change, num_bs]``."""
        now = (values * own).sum(axis=1)[:, None]
        moved = own.mT @ (values * second) - (own | joins).mT @ (values * own)
        moved += (values * joins).sum(axis=1)[:, None] * np.eye(own.shape[-1])
        return np.stack(np.broadcast_arrays(now, now + moved))

    load, radiated = (scale * sums(rate[..., None] * x) for x in (costs.time, costs.radiated))
    before, after = (draw(load) * (sums(np.ones(own.shape)) > 0.5) + radiated).sum(axis=-1)
    needed = (own & ~second.any(axis=-1, keepdims=True)).any(axis=1)
    saving = np.where(needed, 0, before - after - 1e-9 * before)
    saving = np.where(clusters >= 0, saving[:, clusters], 0)
    batch, cluster = np.nonzero(saving.max(axis=-1) > 0)
    active[batch, clusters[cluster, saving[batch, cluster].argmax(axis=-1)]] ^= True
    return nearest_active(energy, active)
