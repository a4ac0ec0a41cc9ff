"""Everything that changes in a drop and that a scheduler may read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.link.layer import Demand
from dps_rrm.simulation.csi import Report
from dps_rrm.simulation.handover import Serving

_WHEN_IDLE = {"backlog": 0, "retransmit_mcs": -1, "retransmit_size": 0}
_WHEN_IDLE |= {"second_retransmit_mcs": -1, "second_retransmit_size": 0}
"""The keywords of a user to whom nothing can be sent."""


@dataclass(frozen=True)
class Knowledge:
    """What the network knows at the start of a TTI. It holds nothing of the true channel.

    Attributes:
        tti: Counted from the start of the warm-up.
        report: The newest CSI that has arrived.
        serving: The serving cells, and the long-term powers that the users have reported.
        distance: As it was when the CSI was measured, ``[num_ut, num_bs]``; a file has none.
        demand: The queues, the repeats that are due and the outer loop's offsets.
        traffic_class: Each user's, ``[num_ut]``.
        running: The scheme's drop has not ended yet, ``[scheme]``.
    """

    tti: int
    report: Report
    serving: Serving
    distance: FloatArray | None
    demand: Demand
    traffic_class: IntArray
    running: BoolArray

    def keywords(self, scheme: int) -> dict[str, Any]:
        """For a call to the scheduler of the scheme with this number."""
        own = {name: values[scheme] for name, values in self.demand.keywords.items()}
        reachable = ~self.serving.interrupted & self.running[scheme]
        for name in own.keys() & _WHEN_IDLE.keys():
            own[name] = np.where(reachable, own[name], _WHEN_IDLE[name])
        return own | {
            "traffic_class": self.traffic_class,
            "serving_cell": self.serving.cell,
            "rsrp": self.serving.rsrp,
            "candidates": self.serving.candidates,
            "distance": self.distance,
            "csi_correlation": self.report.correlation,
            "csi_error": self.report.error,
            "csi_age": self.report.age,
        }
