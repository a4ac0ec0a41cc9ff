"""Everything that changes in a drop and that a scheduler may read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.simulation.csi import Report
from dps_rrm.simulation.handover import Serving
from dps_rrm.simulation.harq import Blocks


@dataclass(frozen=True)
class Knowledge:
    """What the network knows at the start of a TTI. It holds nothing of the true channel.

    Attributes:
        tti: Counted from the start of the warm-up.
        report: The newest CSI that has arrived.
        serving: The serving cells, and the long-term powers that the users have reported.
        distance: As it was when the CSI was measured, ``[num_ut, num_bs]``; a file has none.
        backlog: Bits that wait for a first transmission, ``[scheme, num_ut]``.
        deadline: TTIs for which the oldest bit or repeat can wait, ``[scheme, num_ut]``.
        due: The blocks whose NACK has arrived, ``[scheme, num_ut]``.
        offset_db: The outer loop's, ``[scheme, num_ut]``.
    """

    tti: int
    report: Report
    serving: Serving
    distance: FloatArray | None
    backlog: FloatArray
    deadline: IntArray
    due: Blocks
    offset_db: FloatArray

    def keywords(self, scheme: int) -> dict[str, Any]:
        """For a call to the scheduler of the scheme with this number."""
        reachable, due = ~self.serving.interrupted, self.due[scheme]
        return {
            "backlog": np.where(reachable, self.backlog[scheme], 0),
            "deadline": self.deadline[scheme],
            "offset_db": self.offset_db[scheme],
            "retransmit_mcs": np.where((due["sent"] > 0) & reachable, due["mcs"], -1),
            "retransmit_size": due["prbs"] * reachable,
            "rsrp": self.serving.rsrp,
            "candidates": self.serving.candidates,
            "distance": self.distance,
            "csi_correlation": self.report.correlation,
            "csi_error": self.report.error,
            "csi_age": self.report.age,
        }
