"""Regularised zero forcing (RZF) at full power, each point by itself, with its own precoders.

On each subband a point adds users for as long as that raises their weighted sum rate. It gives each
of them one stream and an equal share of its power.

    dps-rrm run lte-comp-1 --scheme rzf=examples/rzf.py:zero_forcing
"""

import numpy as np

from dps_rrm.scheduler import Assignment, Observation

MOST_SINR = 200.0
"""The highest MCS needs no more."""


def zero_forcing(seen: Observation) -> Assignment:
    serving = np.full((seen.num_subbands, seen.num_ut), -1)
    precoder = np.zeros((*serving.shape, seen.covariance.shape[-1]), complex)
    density = seen.max_power / seen.subband_sizes.sum()
    home = np.where(seen.candidates, seen.rsrp, -1).argmax(axis=-1)
    wants = seen.candidates.any(axis=-1) & (seen.backlog > 0)
    busy = np.isin(np.arange(seen.num_bs), home[wants])

    # ``noise`` leaves out the user's own cluster. Its busy points send in directions not yet known.
    gain = np.einsum("supii->sup", seen.covariance).real
    antennas = np.einsum("supii->supi", seen.covariance).any(axis=(0, 1)).sum(axis=-1).clip(1)
    others = seen.in_cluster & busy & (home[:, None] != np.arange(seen.num_bs))
    noise = seen.noise + (gain * others) @ (density / antennas)

    for point in np.flatnonzero(busy):
        users = np.flatnonzero(wants & (home == point))
        scale = density[point] / noise[:, users, None, None]
        for subband, channel in enumerate(seen.covariance[:, users, point] * scale):
            chosen, beams = select(channel, seen.weight[users], seen.max_layers or antennas[point])
            serving[subband, users[chosen]] = point
            precoder[subband, users[chosen]] = beams * np.sqrt(density[point])
    return Assignment(serving, precoder)


def select(channel: np.ndarray, weight: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The users of one subband and their beams, from covariances over the noise."""
    values, vectors = np.linalg.eigh(channel)
    rows = np.sqrt(values[:, -1:].clip(0)) * vectors[..., -1].conj()
    chosen, beams, best = np.zeros(0, int), rows[:0], 0.0
    while len(chosen) < min(most, len(rows)):
        rest = np.setdiff1d(np.arange(len(rows)), chosen)
        groups = np.column_stack([np.tile(chosen, (len(rest), 1)), rest])
        trial = rzf(rows[groups])
        power = np.einsum("gja,giab,gjb->gij", trial.conj(), channel[groups], trial).real
        signal = np.einsum("gii->gi", power)
        sinr = np.minimum(signal / (1 + power.sum(axis=-1) - signal), MOST_SINR)
        value = (weight[groups] * np.log1p(sinr)).sum(axis=-1)
        if value.max() <= best:
            break
        chosen, beams, best = groups[value.argmax()], trial[value.argmax()], value.max()
    return chosen, beams


def rzf(h: np.ndarray) -> np.ndarray:
    """The columns of ``Hᴴ (H Hᴴ + K I)⁻¹`` at the power ``1 / K``, ``[..., user, antenna]``."""
    count = h.shape[-2]
    beams = np.linalg.solve(h @ h.conj().mT + count * np.eye(count), h).conj()
    return beams / (np.linalg.norm(beams, axis=-1, keepdims=True) * np.sqrt(count)).clip(1e-100)
