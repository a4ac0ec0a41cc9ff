"""What happens to a few chosen users in every measured TTI."""

import numpy as np
import pandas as pd

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.link.layer import Transmission
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Deferral
from dps_rrm.simulation.knowledge import Knowledge
from dps_rrm.simulation.transmitters import Grants

_REASONS = np.array(["", *(reason.name.lower() for reason in list(Deferral)[1:]), "interrupted"])


class UserTraces:
    """The rows of the table ``user_traces``."""

    def __init__(self, scenario: Scenario) -> None:
        self._schemes, self._users = scenario.schemes, sorted(set(scenario.trace_users))
        self._tti_ms = scenario.carrier.tti_ms
        self._ttis: list[dict[str, np.ndarray]] = []

    def add(self, known: Knowledge, grants: Grants, sent: Transmission, point: IntArray) -> None:
        """Note a TTI, with the main point of each block or -1, ``[scheme, num_ut]``."""
        if not self._users:
            return
        target, beams, deferred = grants.sinr_target, grants.stream_precoder, grants.deferred
        told, subbands = known.demand.keywords, (grants.serving >= 0).sum(axis=1)
        # Of the reasons on the subbands, the one that let the user come furthest.
        reason = np.where(known.serving.interrupted, len(Deferral), deferred.max(axis=1))
        mean_db = np.nansum(_decibels(target), axis=1) / np.maximum((target > 0).sum(axis=1), 1)
        columns = {
            "point": point,
            "subbands": subbands,
            "rank": beams.any(axis=(1, 4)).sum(axis=-1),
            "mcs": grants.mcs,
            "predicted_sinr_db": np.where(target.any(axis=1), mean_db, np.nan),
            "sinr_db": _decibels(sent.sinr[0]),
            "retransmission": grants.retransmission,
            "failed": sent.failed.any(axis=0),
            "offset_db": told["offset_db"],
            "backlog_bits": told["backlog"],
            "age_ms": told["age"] * self._tti_ms,
            "deferral": _REASONS[reason * (subbands == 0)],
        }
        self._ttis.append({name: values[:, self._users] for name, values in columns.items()})

    def tables(self) -> dict[str, pd.DataFrame]:
        """``user_traces``, if any user is traced."""
        if not self._ttis:
            return {}
        levels = [self._schemes, self._users, range(len(self._ttis))]
        index = pd.MultiIndex.from_product(levels, names=["scheme", "user", "tti"])
        columns = {k: np.stack([x[k] for x in self._ttis], -1).ravel() for k in self._ttis[0]}
        return {"user_traces": pd.DataFrame(columns, index).reset_index()}


def _decibels(linear: FloatArray) -> FloatArray:
    return 10 * np.log10(np.where(linear > 0, linear, np.nan))
