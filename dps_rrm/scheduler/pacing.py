"""Spread a burst over the TTIs that its deadline allows.

Power grows faster than the rate. So the double backlog that a repeat leaves behind costs less in
several TTIs than in one.
"""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import FloatArray
from dps_rrm.scheduler.inputs import Inputs

SPREAD_TTIS = 4
"""The most TTIs over which bits beyond the usual are spread."""


def paced(inputs: Inputs, usual: FloatArray) -> Inputs:
    """With the backlog to carry now: the ``usual`` bits of a TTI, and a share of the rest.

    Half of the deadline is kept in hand. A user without a history gets everything at once.
    """
    ttis = np.where(usual > 0, np.clip(inputs.deadline / 2, 1, SPREAD_TTIS), 1)
    share = np.ceil(usual + (inputs.backlog - usual) / ttis)
    return replace(inputs, backlog=np.minimum(inputs.backlog, share))
