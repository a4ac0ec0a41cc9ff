"""What Sionna's link abstraction makes of an SINR: the MCS, and the bits that it carries."""

import warnings
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import IntArray
from dps_rrm.errors import InputError
from dps_rrm.scheduler import RateTable
from dps_rrm.sionna import backend
from dps_rrm.sionna.backend import Tensor, phy, system, to_numpy, to_tensor
from dps_rrm.sionna.objects import as_array

# Sionna's default category is the uplink.
DOWNLINK = 1
# PHYAbstraction rounds the effective SINR to this grid, and clips it to the ends.
GRID_STEP_DB = 0.1
GRID_DB = np.linspace(-5.0, 30.0, 351)
_NUM_MCS = 29
# At the lowest MCS, fewer resource elements than this hold less than NR's smallest block.
_LEAST_RE = 48


def rate_table(num_re: int, bler_target: float = 0.1, table_index: int = 1) -> RateTable:
    """The SINR from which Sionna's link adaptation picks each downlink MCS, and its payload.

    Args:
        num_re: Data resource elements of a typical block, such as one subband's in a TTI.
        bler_target: The share of blocks that may fail at a threshold.
        table_index: NR's downlink MCS table: 1 (up to 64-QAM) or 2 (up to 256-QAM).

    Returns:
        For the scheduler's ``rate_table``. ``mcs`` is Sionna's ``mcs_index`` at ``mcs_category=1``,
        and ``bits_per_re`` leaves the checksums out.
    """
    num_re = checks.count("num_re", as_array(num_re))
    bler_target = checks.number("bler_target", as_array(bler_target), 1e-9, 1 - 1e-9)
    table_index = checks.count("table_index", as_array(table_index))
    if num_re < _LEAST_RE:
        warnings.warn(
            f"num_re is {num_re}, too few for NR's smallest block of 24 bits, so the low rates are "
            "overstated. It counts a block's subcarriers times its data symbols.",
            stacklevel=2,
        )
    met = _mcs_within_target(num_re, bler_target, table_index)
    # A threshold must hold at every higher SINR too.
    sure = np.minimum.accumulate(met[::-1])[::-1]
    mcs, step = np.unique(sure, return_index=True)
    mcs, step = mcs[mcs >= 0], step[mcs >= 0]
    if len(mcs) == 0:
        raise InputError(f"No MCS reaches a BLER of {bler_target:g} in Sionna's tables. Raise it.")
    return RateTable(GRID_DB[step], payloads(num_re, table_index)[mcs] / num_re, mcs)


@cache
def _mcs_within_target(num_re: int, bler_target: float, table_index: int) -> IntArray:
    """The inner loop's MCS for each SINR of ``GRID_DB``, or -1 where it fails too often."""
    link = abstraction(table_index)
    blocks = {
        "sinr_eff": to_tensor(10 ** (GRID_DB / 10)),
        "num_allocated_re": to_tensor(np.full(len(GRID_DB), num_re, np.int32)),
        "mcs_table_index": table_index,
        "mcs_category": DOWNLINK,
    }
    # PHYAbstraction tosses coins. One call is too few for compiling to pay.
    with backend.own_random_stream():
        mcs = system.InnerLoopLinkAdaptation(link, bler_target=bler_target)(**blocks)
        *_, error, _ = link(mcs, **blocks)
    return np.where(to_numpy(error) <= bler_target, to_numpy(mcs).astype(int), -1)


@cache
def payloads(num_re: int, table_index: int) -> IntArray:
    """Payload bits of every MCS. Sionna 1's ``num_decoded_bits`` would count the checksums too."""
    if num_re == 0:
        return np.zeros(_NUM_MCS, int)
    return _block_sizer(table_index)(np.full(_NUM_MCS, num_re, np.int32))[0].astype(int)


@cache
def abstraction(table_index: int) -> Any:
    """In single precision EESM underflows, and reports 30 dB for a low MCS at 23 dB."""
    if table_index not in (1, 2):
        raise InputError(f"The MCS table is {table_index}; Sionna's EESM covers 1 and 2.")
    path = files(system) / "bler_tables" / f"PDSCH_table{table_index}.json"
    return system.PHYAbstraction(load_bler_tables_from=str(path), precision="double")


@cache
def _block_sizer(table_index: int) -> Callable[..., list]:
    utils = phy.nr.utils
    highest = _NUM_MCS - table_index
    mcs = to_tensor(np.arange(_NUM_MCS, dtype=np.int32).clip(max=highest))
    order, rate = utils.decode_mcs_index(mcs, table_index=table_index, is_pusch=False)

    def size(num_re: Tensor) -> tuple[Tensor]:
        coded = order * num_re
        bits, *_ = utils.calculate_tb_size(
            order, rate, num_coded_bits=coded, return_cw_length=False
        )
        return (bits,)

    return backend.on_arrays(size, xla=False)
