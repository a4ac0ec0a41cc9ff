"""Sionna's link model as tables: which MCS an SINR allows, and what a block then carries."""

import warnings
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.link.coding import GRID_DB, Coding, extended_curves
from dps_rrm.scheduler import RateTable
from dps_rrm.sionna.backend import phy, system, to_numpy, to_tensor
from dps_rrm.sionna.objects import as_array

# Sionna's default category is the uplink.
DOWNLINK = 1
# At Sionna's lowest MCS, fewer resource elements than this hold less than NR's smallest block.
_LEAST_RE = 48
# Checksums and rounding move a block's rate by less than this factor from that of its MCS.
_RATE_TOLERANCE = 1.25


class SionnaRates(RateTable):
    """The MCSs for which Sionna's ``PHYAbstraction`` has curves.

    Attributes:
        extended: The table for the extended curves, by which ``LinkLayer`` and studies decode.
    """

    extended: RateTable


def rate_table(num_re: int, bler_target: float = 0.1, table_index: int = 1) -> SionnaRates:
    """The SINR from which Sionna's link adaptation picks each downlink MCS, and its payload.

    Args:
        num_re: Data resource elements of a typical block, such as one subband's in a TTI.
        bler_target: The share of blocks that may fail at a threshold.
        table_index: NR's downlink MCS table: 1 (up to 64-QAM) or 2 (up to 256-QAM).

    Returns:
        For the scheduler's ``rate_table``. ``mcs`` is Sionna's ``mcs_index`` at ``mcs_category=1``,
        and ``bits_per_re`` leaves the checksums out. The table holds only what Sionna's
        ``PHYAbstraction`` can decode. Its attribute ``extended`` has all MCSs of the standard,
        and ``LinkLayer`` schedules with that.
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
    block, source = coding(table_index, num_re, 1, 1), _tables(table_index)
    mcs = np.arange(len(source.order))
    met = block.error_probability(mcs, 1, 10 ** (GRID_DB[:, None] / 10)) <= bler_target
    # A threshold must hold at every higher SINR too.
    sure = np.logical_and.accumulate(met[::-1])[::-1]
    threshold_db, bits = GRID_DB[sure.argmax(axis=0)], block.payload[1] / num_re
    own = (mcs >= source.lowest_mcs) & (threshold_db < source.last_db + 1e-6) & sure[-1]
    if not own.any():
        raise InputError(f"No MCS reaches a BLER of {bler_target:g} in Sionna's tables. Raise it.")
    table = SionnaRates(threshold_db[own], bits[own], mcs[own])
    table.extended = RateTable(threshold_db[sure[-1]], bits[sure[-1]], mcs[sure[-1]])
    return table


@lru_cache(maxsize=16)
def coding(table_index: int, elements: float, step: int, most: int) -> Coding:
    """For the sizes up to ``most``, each unit of which holds ``elements`` resource elements."""
    source = _tables(table_index)
    num_re = np.rint(elements * np.arange(0, most + 1, step))[:, None]
    order, rate, coded = np.broadcast_arrays(source.order, source.rate, source.order * num_re)
    order, coded = (to_tensor(x.astype(np.int32)) for x in (order, coded))
    sizes = phy.nr.utils.calculate_tb_size(
        order, to_tensor(rate.astype(np.float32)), num_coded_bits=coded, return_cw_length=False
    )
    payload, length, code_blocks = (to_numpy(x).astype(np.int64) for x in sizes[:3])
    first, _, spacing = source.lengths
    place = np.rint((length - first) / spacing).clip(0, source.curves.shape[1] - 1).astype(int)
    return Coding(source.beta, source.curves, step, payload * (num_re > 0), code_blocks, place)


@lru_cache(maxsize=16)
def table_index_of(table: RateTable) -> int:
    """Which of NR's MCS tables has these rates under these labels."""
    misfit = {}
    for index in 1, 2:
        source = _tables(index)
        if table.mcs.max() < len(source.order):
            ratio = table.bits_per_re / (source.order * source.rate)[table.mcs]
            misfit[index] = np.median(abs(np.log(ratio)))
    if not misfit or min(misfit.values()) > np.log(_RATE_TOLERANCE):
        raise InputError(
            "The scheduler's rate_table does not hold NR's downlink MCSs under their numbers, so "
            "there are no BLER curves for it. Make it with dps_rrm.sionna.rate_table."
        )
    return min(misfit, key=misfit.__getitem__)


@dataclass(frozen=True)
class _Tables:
    """Each MCS's modulation order, code rate, EESM parameter and extended BLER curves.

    Attributes:
        lengths: The first, last and spacing of the code block lengths that have curves.
        lowest_mcs: The first that Sionna has simulated.
        last_db: The highest SINR at which it has.
    """

    order: IntArray
    rate: FloatArray
    beta: FloatArray
    curves: FloatArray
    lengths: tuple[int, int, int]
    lowest_mcs: int
    last_db: float


@cache
def _tables(index: int) -> _Tables:
    if index not in (1, 2):
        raise InputError(f"The MCS table is {index}; Sionna's EESM covers 1 and 2.")
    path = files(system) / "bler_tables" / f"PDSCH_table{index}.json"
    link = system.PHYAbstraction(load_bler_tables_from=str(path), precision="double")
    simulated = link.bler_table["category"][DOWNLINK]["index"][index]["MCS"]
    mcs = to_tensor(np.arange(max(simulated) + 1, dtype=np.int32))
    order, rate = map(
        to_numpy, phy.nr.utils.decode_mcs_index(mcs, table_index=index, is_pusch=False)
    )
    last_db = simulated[max(simulated)]["SNR_db"][-1]
    curves = to_numpy(link.bler_table_interp)[DOWNLINK, index - 1]
    return _Tables(
        order,
        rate,
        np.array(system.EESM().beta_table["index"][index]),
        extended_curves(curves, order * rate, last_db),
        link.cbs_interp_min_max_delta,
        min(simulated),
        last_db,
    )
