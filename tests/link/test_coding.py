"""The tables against Sionna's own blocks."""

import numpy as np
import pytest

from dps_rrm.errors import InputError
from dps_rrm.scheduler import RateTable
from dps_rrm.sionna import rate_table
from dps_rrm.sionna.backend import GENERATION, phy, system, to_numpy, to_tensor
from dps_rrm.sionna.rates import coding, table_index_of

pytestmark = pytest.mark.sionna

RE_PER_PRB = 120
NUM_RE = 4 * RE_PER_PRB
# Sionna's lowest and highest MCS, and the highest SINR that it has simulated.
RANGES = {1: (3, 28, 20), 2: (2, 27, 25)}


@pytest.fixture(scope="module")
def plain():
    return system.PHYAbstraction(precision="double")


def table_of(index=1):
    return coding(index, RE_PER_PRB, 1, 100)


def tensor(values):
    values = np.asarray(values)
    return to_tensor(values.astype(np.float64 if values.dtype.kind == "f" else np.int32))


@pytest.mark.parametrize("index", RANGES)
def test_within_sionnas_range_a_thinned_grid_gives_what_it_gives_on_the_full_one(plain, index):
    rng, (lowest, highest, last_db) = np.random.default_rng(0), RANGES[index]
    mcs = rng.integers(lowest, highest + 1, 300)
    level_db = np.interp(mcs, [lowest, highest], [-2, last_db - 2])
    sinr = 10 ** ((level_db + rng.uniform(-2, 2, (40, 300))) / 10)
    sinr[1:] *= rng.random((39, 300)) < rng.random(300) ** 3
    effective = table_of(index).effective_sinr(mcs, sinr.T)
    error = table_of(index).error_probability(mcs, (sinr > 0).sum(axis=0), effective)

    full = sinr[None, :, :, None].repeat(RE_PER_PRB, axis=0)
    theirs = plain(tensor(mcs), tensor(full), mcs_table_index=index, mcs_category=1)
    np.testing.assert_allclose(effective, to_numpy(theirs[2]), rtol=1e-6)
    np.testing.assert_allclose(error, to_numpy(theirs[3]), rtol=1e-9, atol=1e-12)
    assert ((error > 0.01) & (error < 0.99)).sum() > 50


@pytest.mark.parametrize("index", RANGES)
def test_the_rate_table_holds_the_choices_of_sionnas_inner_loop(plain, index):
    table = rate_table(NUM_RE, table_index=index)
    chosen = system.InnerLoopLinkAdaptation(plain, bler_target=0.1)(
        sinr_eff=tensor(10 ** (table.sinr_db / 10)),
        num_allocated_re=tensor(np.full(len(table.mcs), NUM_RE)),
        mcs_table_index=index,
        mcs_category=1,
    )
    assert to_numpy(chosen).tolist() == table.mcs.tolist()


@pytest.mark.parametrize("index", RANGES)
def test_each_threshold_meets_the_target_and_a_step_below_does_not(index):
    table = rate_table(NUM_RE, table_index=index).extended
    at, below = (
        table_of(index).error_probability(table.mcs, 4, 10 ** ((table.sinr_db - step) / 10))
        for step in (0, 0.1)
    )
    assert at.max() <= 0.1 < below.min()
    assert (table.mcs[0], table.mcs[-1]) == (0, RANGES[index][1])
    assert (np.diff([table.mcs, table.sinr_db, table.bits_per_re]) > 0).all()
    assert (table.bits_per_re < np.log2(1 + 10 ** (table.sinr_db / 10))).all()
    assert table_index_of(table) == index


@pytest.mark.parametrize("index", RANGES)
def test_no_block_is_lost_at_a_high_sinr_and_none_is_decoded_at_a_low_one(index):
    mcs, size = np.arange(RANGES[index][1] + 1)[:, None], np.arange(1, 101)
    assert (table_of(index).error_probability(mcs, size, 1e3) == 0).all()
    assert (table_of(index).error_probability(mcs, size, 0.1) == 1).all()


def test_the_lowest_mcs_keeps_the_gap_to_shannons_limit_of_sionnas_lowest():
    table = rate_table(2000).extended
    efficiency = 2 * np.array([120, 157, 193, 251]) / 1024  # TS 38.214, table 5.1.3.1-1
    gap_db = table.sinr_db[:4] - 10 * np.log10(2**efficiency - 1)
    assert np.ptp(gap_db) < 0.3


def test_payloads_follow_the_nr_formula():
    # TS 38.214, 5.1.3.2: 480 × 2 × 251/1024 = 235 is quantised to 232 and rounded up to 240, and
    # 6000 × 6 × 948/1024 = 33328 to 33792, which five code blocks round up to 33816.
    assert table_of().block_bits([3, 28, 28], [4, 50, 0]).tolist() == [240, 33816, 0]


def test_reading_the_tables_leaves_the_users_random_stream_alone():
    phy.config.seed = 3
    expected = to_numpy(phy.utils.complex_normal([4]))
    phy.config.seed = 3
    rate_table(123)
    np.testing.assert_array_equal(to_numpy(phy.utils.complex_normal([4])), expected)


def test_a_table_of_other_rates_has_no_curves():
    with pytest.raises(InputError, match="does not hold NR's downlink MCSs"):
        table_index_of(RateTable([-2, 4, 10, 16], [0.6, 1.5, 2.7, 4.5]))


def plain_decode(plain, mcs, sinr, num_re, **options):
    """Sionna's decoded bits and block error probability for one user."""
    bits, _, _, error, _ = plain(
        tensor([mcs]), sinr_eff=tensor([sinr]), num_allocated_re=tensor([num_re]), **options
    )
    return to_numpy(bits)[0], to_numpy(error)[0]


def test_quirk_sionnas_curves_are_cut_off(plain):
    assert plain_decode(plain, 3, 1e-3, 100, mcs_category=1)[1] < 0.95
    assert plain_decode(plain, 27, 1e3, NUM_RE, mcs_category=1, mcs_table_index=2)[1] > 0.1


def test_quirk_sionna_1_counts_checksums_as_decoded_bits(plain):
    bits, _ = plain_decode(plain, 3, 100.0, NUM_RE, mcs_category=1)
    assert bits == (240 + 16 if GENERATION == 1 else 240)


def test_quirk_the_default_category_is_not_the_downlink(plain):
    def error(**options):
        return plain_decode(plain, 16, 10**0.75, NUM_RE, **options)[1]

    assert error() == error(mcs_category=0) != error(mcs_category=1)


def test_quirk_eesm_underflows_in_single_precision():
    sinr = np.full((1, 1, 1, 1), 10**2.4, np.float32)
    assert to_numpy(system.EESM()(to_tensor(sinr), mcs_index=tensor([3])))[0] > 999
    ours = table_of().effective_sinr(np.array([3]), sinr[0, 0])
    np.testing.assert_allclose(ours, 10**2.4, rtol=1e-6)
