"""Which points are on duty: those to which users belong. The others need never wake.

It is a facility-location problem, followed by local search: in each TTI one point of each cluster
may go off duty or come back.
"""

from collections.abc import Callable

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.power_model import Hardware
from dps_rrm.scheduler.policies.sleep.costs import BitCosts

BUSY = 0.7
"""Share of TTIs beyond which a point is relieved, whatever that costs."""
RESERVE = 1.5
"""A point goes off duty only if that would pay at this multiple of the load, so that it stays."""

Draw = Callable[[FloatArray], FloatArray]


def nearest_on_duty(energy: FloatArray, on_duty: BoolArray) -> BoolArray:
    """Each user's cheapest link to a point on duty, or failing that to any point."""
    covered = np.isfinite(energy) & on_duty[:, None]
    return cheapest(energy, covered | ~covered.any(axis=-1, keepdims=True))


def cheapest(energy: FloatArray, among: BoolArray) -> BoolArray:
    """A mask with one link of each user, or none."""
    price = np.where(among, energy, np.inf)
    return np.isfinite(price) & (np.arange(price.shape[-1]) == price.argmin(axis=-1)[..., None])


def duty_draw(hardware: Hardware, period: FloatArray, off_duty_w: FloatArray) -> Draw:
    """What being on duty adds at a load, ``[batch, any, num_bs]``, W.

    Args:
        hardware: The points.
        period: The most TTIs from one burst to the next, ``[batch, num_bs]``.
        off_duty_w: ``[batch, num_bs]``.
    """

    def draw(load: FloatArray) -> FloatArray:
        share = np.clip(load, 1 / period[:, None], 1)
        pause = 1 / share - 1
        fits = hardware.transition_ttis <= pause[..., None]
        idle_w = np.where(fits, hardware.idle_w(pause), np.inf).min(axis=-1)
        overload_w = 100 * hardware.awake_w.max() * (load - BUSY).clip(0)
        return share * hardware.awake_w + (1 - share) * idle_w - off_duty_w[:, None] + overload_w

    return draw


def revise_duty(
    on_duty: BoolArray,
    allowed: BoolArray,
    costs: BitCosts,
    rate: FloatArray,
    draw: Draw,
    clusters: IntArray,
) -> BoolArray:
    """Make each cluster's best change, and return the link to which each user then belongs.

    Args:
        on_duty: ``[batch, num_bs]``.
        allowed: The scheme's candidates, ``[batch, num_ut, num_bs]``.
        costs: Of a bit.
        rate: Bits for each TTI, ``[batch, num_ut]``.
        draw: From ``duty_draw``.
        clusters: Their points, padded with -1.
    """
    energy = np.where(allowed, costs.energy, np.inf)
    on_duty = np.asarray(nearest_on_duty(energy, on_duty).any(axis=1))
    own = cheapest(energy, on_duty[:, None])
    if allowed.sum(axis=-1).max(initial=0) <= 1:
        return own
    second = cheapest(energy, on_duty[:, None] & ~own)
    joins = energy < np.where(own, energy, 0).sum(axis=-1, keepdims=True)
    scale = np.where(on_duty, RESERVE, 1)[..., None]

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
    on_duty[batch, clusters[cluster, saving[batch, cluster].argmax(axis=-1)]] ^= True
    return nearest_on_duty(energy, on_duty)
