"""Uplink sounding (SRS): how well each point can estimate each link, by reciprocity."""

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.csi import Csi
from dps_rrm.simulation.parameters import THERMAL_NOISE_DBM_PER_HZ

NOISE_FIGURE_DB = 5.0
"""Of a point's receiver."""
MOST_ERROR = 1e6
"""An estimate with this error says nothing already, and a blocked link's would be infinite."""


def sounding_error(
    csi: Csi, carrier: Carrier, gain: FloatArray, cell: IntArray, cluster: IntArray
) -> FloatArray:
    """The variance of each link's error over its gain: ``1 / (uplink SINR × processing gain)``.

    A user sounds the whole band from each antenna in turn, with fractional power control towards
    its serving cell. A cluster spreads its users evenly over the orthogonal resources, and other
    clusters use the same resources at random. The interference is the mean over those choices.

    Args:
        csi: The settings.
        carrier: Its PRBs share a user's power.
        gain: Long-term, of a pair of antennas, ``[num_ut, num_bs]``.
        cell: Each user's serving point, ``[num_ut]``.
        cluster: Of each point, ``[num_bs]``.
    """
    loss = 1 / gain[np.arange(len(gain)), cell].clip(1e-30)
    controlled = _watts(csi.srs_p0_dbm) * loss**csi.srs_alpha
    power = np.minimum(controlled, _watts(csi.srs_max_power_dbm) / carrier.prbs)
    received, home = power[:, None] * gain, cluster[cell]
    interference, resources = np.zeros(gain.shape), csi.srs_resources
    for own in (home == index for index in np.unique(home)):
        users = int(own.sum())
        rounds, extra = divmod(users, resources)
        # The share of the cluster's pairs of users that are on the same resource.
        pairs = rounds * (resources * (rounds - 1) + 2 * extra) / max(users * (users - 1), 1)
        inside = received[own].sum(axis=0) - received[own]
        interference[own] = pairs * inside + received[~own].sum(axis=0) / resources
    noise = carrier.prb_hz * _watts(THERMAL_NOISE_DBM_PER_HZ + NOISE_FIGURE_DB)
    error = (noise + interference) / 10 ** (csi.srs_gain_db / 10)
    return np.asarray(error / np.maximum(received, error / MOST_ERROR))


def _watts(dbm: float) -> float:
    return float(10 ** ((dbm - 30) / 10))
