"""From SINR to decoded bits with Sionna's EESM and PHYAbstraction.

All schemes share each call, along the first axis. SINRs are linear unless named ``_db``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm.arrays import BoolArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.sionna import backend
from dps_rrm.sionna.backend import Tensor, system
from dps_rrm.sionna.rates import DOWNLINK, GRID_DB, GRID_STEP_DB, abstraction, payloads


@dataclass(frozen=True)
class Transmission:
    """What became of one TTI's blocks, each ``[scheme, num_ut]``; zero for idle users.

    Attributes:
        ack: The block was decoded.
        bits: Its payload if so.
        sinr: The effective SINR, earlier transmissions of the block included.
        error_probability: The probability with which it failed.
    """

    ack: BoolArray
    bits: IntArray
    sinr: FloatArray
    error_probability: FloatArray


class Link:
    """The link layer of one drop.

    Args:
        seed: With the TTI and the user, fixes the random number that decides a block.
        table_index: NR's downlink MCS table: 1 (up to 64-QAM) or 2 (up to 256-QAM).
    """

    def __init__(self, num_schemes: int, num_ut: int, seed: int, table_index: int = 1) -> None:
        self._shape, self._seed, self._table_index = (num_schemes, num_ut), seed, table_index

    def block_bits(self, mcs: ArrayLike, num_re: ArrayLike) -> IntArray:
        """The payload of a transport block, without its checksums."""
        return _look_up(lambda size: payloads(size, self._table_index), num_re, mcs)

    def transmit(
        self,
        tti: int,
        sinr: FloatArray,
        mcs: ArrayLike,
        num_re: ArrayLike,
        earlier_sinr: ArrayLike = 0.0,
    ) -> Transmission:
        """Send one block to each user that has resource elements.

        Args:
            sinr: ``[scheme, prb, num_ut]`` and maybe an axis of streams; zero where not sent.
            num_re: The true number of data resource elements, which a thinned grid does not show.
            earlier_sinr: For chase combining, ``Transmission.sinr`` of the block's last attempt.
        """
        sent = np.broadcast_to(np.greater(num_re, 0), self._shape)
        effective, error = self._evaluate(sinr, mcs, num_re, earlier_sinr)
        if not (error[sent] <= 1).all():
            unknown = np.broadcast_to(mcs, sent.shape)[sent & ~(error <= 1)][0]
            raise InputError(f"Sionna has no BLER curve for downlink MCS {unknown}.")
        # Below its tables Sionna repeats their first entry, which passes 6% of the smallest blocks.
        error[effective < 10 ** ((GRID_DB[0] - GRID_STEP_DB / 2) / 10)] = 1.0
        chance = np.random.default_rng([self._seed, *b"link", tti % 2**64]).random(sent.shape[1])
        ack = sent & (chance >= error)
        bits = ack * self.block_bits(np.where(sent, mcs, 0), num_re)
        return Transmission(ack, bits, np.where(sent, effective, 0), np.where(sent, error, 0))

    def _evaluate(
        self, sinr: FloatArray, mcs: ArrayLike, num_re: ArrayLike, earlier: ArrayLike
    ) -> list[FloatArray]:
        streams = np.asarray(sinr, float).reshape(*np.shape(sinr)[:3], -1)

        def each_user(values: ArrayLike, dtype: type) -> np.ndarray:
            return np.broadcast_to(values, self._shape).astype(dtype)

        return _decoder(self._table_index)(
            streams[:, None],
            each_user(np.maximum(mcs, 0), np.int32),
            each_user(num_re, np.int32),
            (streams > 0).any(axis=(1, 3)).astype(float),
            each_user(earlier, float),
        )


def _look_up(row_of: Callable[[int], IntArray], num_re: ArrayLike, column: ArrayLike) -> IntArray:
    sizes, row = np.unique(num_re, return_inverse=True)
    rows = np.stack([row_of(int(size)) for size in sizes])
    return rows[row.reshape(np.shape(num_re)), np.asarray(column)]


@cache
def _decoder(table_index: int) -> Callable[..., list]:
    link, eesm = abstraction(table_index), system.EESM(precision="double")
    table = {"mcs_table_index": table_index, "mcs_category": DOWNLINK}

    def decode(
        sinr: Tensor, mcs: Tensor, num_re: Tensor, heard: Tensor, earlier: Tensor
    ) -> tuple[Tensor, Tensor]:
        # Sionna 1 gives a user without any signal -30 dB.
        effective = eesm(sinr, mcs_index=mcs, **table) * heard + earlier
        *_, error, _ = link(
            mcs,
            sinr_eff=effective + 1e-30,
            num_allocated_re=num_re,
            check_mcs_index_validity=False,
            **table,
        )
        return effective, error

    return backend.on_arrays(decode, xla=True)
