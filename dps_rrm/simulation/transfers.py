"""When each FTP file arrives and when its last bit is decoded."""

import numpy as np
import pandas as pd

from dps_rrm.arrays import IntArray
from dps_rrm.simulation.traffic import Flow

UNFINISHED = -1
FILE = np.dtype(
    [
        ("scheme", np.int64),
        ("user", np.int64),
        ("arrival_tti", np.int64),
        ("last_tti", np.int64),
        ("end_bit", np.int64),  # Where the file ends among all the bits offered to its user.
    ]
)


class Transfers:
    """The files that arrive in the measured TTIs. A user's files are sent in turn.

    Files left from the warm-up are the slow ones, so counting them would bias the sample.
    """

    def __init__(self, shape: tuple[int, int], file_bits: int, tti_ms: float) -> None:
        self._tti_ms = tti_ms
        self._file_bits = file_bits
        self._offered = np.zeros(shape, np.int64)
        self._delivered = np.zeros(shape, np.int64)
        self._open = np.zeros(0, FILE)
        self._finished: list[np.ndarray] = []

    def add(self, tti: int, flow: Flow) -> None:
        """Count one TTI; those of the warm-up are negative."""
        if tti >= 0:
            arrived = [
                (scheme, user, tti, UNFINISHED, self._offered[scheme, user] + end + self._file_bits)
                for scheme, user in np.argwhere(flow.offered)
                for end in range(0, flow.offered[scheme, user], self._file_bits)
            ]
            self._open = np.append(self._open, np.array(arrived, FILE))
        self._offered += flow.offered
        self._delivered += flow.delivered
        if (is_done := self._bits_delivered(self._open) == self._file_bits).any():
            self._open["last_tti"][is_done] = tti
            self._finished.append(self._open[is_done])
            self._open = self._open[~is_done]

    def table(self, schemes: tuple[str, ...], ttis: int, share: float = 1.0) -> pd.DataFrame:
        """A row for each scheme and each file that arrives in the first ``share`` of the TTIs.

        An unfinished file has its bits and time so far.
        """
        files = np.concatenate([*self._finished, self._open])
        files = files[files["arrival_tti"] < share * ttis]
        files.sort(order=["scheme", "arrival_tti", "user", "end_bit"])
        finished = files["last_tti"] != UNFINISHED
        taken_ttis = np.where(finished, files["last_tti"] + 1, ttis) - files["arrival_tti"]
        taken_ms = taken_ttis * self._tti_ms
        bits = self._bits_delivered(files)
        return pd.DataFrame(
            {
                "scheme": np.array(schemes)[files["scheme"]],
                "user": files["user"],
                "arrival_tti": files["arrival_tti"],
                "finished": finished,
                "transfer_ms": taken_ms,
                "delivered_bits": bits,
                "perceived_mbps": bits / taken_ms / 1e3,
            }
        )

    def _bits_delivered(self, files: np.ndarray) -> IntArray:
        outstanding = files["end_bit"] - self._delivered[files["scheme"], files["user"]]
        return self._file_bits - np.clip(outstanding, 0, self._file_bits)
