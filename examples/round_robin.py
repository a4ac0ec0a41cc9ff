"""Round robin: each point gives the whole band to its waiting users in turn.

The policy names only the points. The library designs the beams and chooses the MCSs.

    dps-rrm run quickstart --scheme turns=examples/round_robin.py:round_robin
"""

import numpy as np

from dps_rrm.scheduler import Assignment, Observation


def round_robin(seen: Observation) -> Assignment:
    serving = np.full((seen.num_subbands, seen.num_ut), -1)
    home = np.where(seen.candidates, seen.rsrp, -1).argmax(axis=-1)
    wants = seen.candidates.any(axis=-1) & (seen.backlog > 0)
    for point in range(seen.num_bs):
        waiting = np.flatnonzero(wants & (home == point))
        if waiting.size:
            serving[:, waiting[seen.tti % waiting.size]] = point
    return Assignment(serving)
