import numpy as np
import pytest

from dps_rrm.errors import InputError
from dps_rrm.radio.link import Link
from dps_rrm.sionna import rate_table
from dps_rrm.sionna.backend import GENERATION, phy, random_phases, system, to_numpy, to_tensor

pytestmark = pytest.mark.sionna

SCHEMES, PRBS, USERS = 2, 4, 50
RE_PER_PRB = 120
NUM_RE = PRBS * RE_PER_PRB


@pytest.fixture(scope="module")
def plain():
    return system.PHYAbstraction()


@pytest.fixture
def link():
    return Link(SCHEMES, USERS, seed=1)


def flat(sinr_db):
    return np.broadcast_to(10 ** (np.asarray(sinr_db) / 10), (SCHEMES, PRBS, USERS))


def tensor(values):
    values = np.asarray(values)
    return to_tensor(values.astype(np.float32 if values.dtype.kind == "f" else np.int32))


def test_the_thinned_grid_gives_what_sionna_gives_on_the_full_one(link, plain):
    rng = np.random.default_rng(0)
    sinr = 10 ** rng.uniform(0, 1.5, (SCHEMES, PRBS, USERS))
    sinr *= rng.random(sinr.shape) < 0.5
    mcs = rng.integers(3, 20, (SCHEMES, USERS))
    num_re = RE_PER_PRB * (sinr > 0).sum(axis=1)
    sent = num_re > 0
    ours = link.transmit(0, sinr, mcs, num_re)

    full = sinr[:, None, :, :, None].repeat(RE_PER_PRB, axis=1)
    _, _, effective, error, _ = map(to_numpy, plain(tensor(mcs), tensor(full), mcs_category=1))
    np.testing.assert_allclose(ours.sinr[sent], effective[sent], rtol=1e-4)
    np.testing.assert_allclose(ours.error_probability[sent], error[sent], rtol=1e-4, atol=1e-6)
    assert not sent.all()
    assert not ours.ack[~sent].any()


def test_each_threshold_meets_the_target_and_a_step_below_does_not(link):
    table = rate_table(NUM_RE)
    row = np.arange(USERS) % len(table.mcs)
    at, below = (
        link.transmit(0, flat(table.sinr_db[row] - step), table.mcs[row], NUM_RE).error_probability
        for step in (0, 0.1)
    )
    assert at.max() <= 0.1 < below.min()
    assert (np.diff([table.mcs, table.sinr_db, table.bits_per_re]) > 0).all()
    assert (table.bits_per_re < np.log2(1 + 10 ** (table.sinr_db / 10))).all()


def test_payloads_follow_the_nr_formula(link):
    # TS 38.214, 5.1.3.2: 480 × 2 × 251/1024 = 235 is quantised to 232 and rounded up to 240, and
    # 6000 × 6 × 948/1024 = 33328 to 33792, which five code blocks round up to 33816.
    assert link.block_bits([3, 28, 28], [480, 6000, 0]).tolist() == [240, 33816, 0]


def test_blocks_fail_as_often_as_the_tables_say_and_alike_in_every_scheme(link):
    sinr_db = rate_table(NUM_RE, 0.1).sinr_db[0] - 0.5
    results = [link.transmit(tti, flat(sinr_db), 3, NUM_RE) for tti in range(100)]
    ack = np.array([result.ack for result in results])
    assert 1 - ack.mean() == pytest.approx(results[0].error_probability[0, 0], rel=0.1, abs=0)
    np.testing.assert_array_equal(ack[:, 0], ack[:, 1])
    np.testing.assert_array_equal(results[7].bits, 240 * ack[7])
    for seed, same in [(1, True), (2, False)]:
        again = Link(SCHEMES, USERS, seed).transmit(7, flat(sinr_db), 3, NUM_RE)
        assert np.array_equal(again.ack, ack[7]) == same


def test_chase_combining_adds_the_sinrs(link):
    first = link.transmit(0, flat(3.0), 12, NUM_RE)
    second = link.transmit(8, flat(3.0), 12, NUM_RE, earlier_sinr=first.sinr)
    np.testing.assert_allclose(second.sinr, 2 * 10**0.3, rtol=1e-9)
    assert first.error_probability.min() > 0.9
    assert second.error_probability.max() < 0.1


def test_decoding_leaves_the_users_random_stream_alone(link):
    phy.config.seed = 3
    expected = random_phases((4,))
    phy.config.seed = 3
    link.transmit(0, flat(5.0), 10, NUM_RE)
    np.testing.assert_array_equal(random_phases((4,)), expected)


def test_an_mcs_without_a_curve_is_refused(link):
    with pytest.raises(InputError, match="MCS 2"):
        link.transmit(0, flat(5.0), 2, NUM_RE)


def plain_decode(plain, mcs, sinr, num_re, **options):
    """Sionna's decoded bits and block error probability for one user."""
    bits, _, _, error, _ = plain(
        tensor([mcs]), sinr_eff=tensor([sinr]), num_allocated_re=tensor([num_re]), **options
    )
    return to_numpy(bits)[0], to_numpy(error)[0]


def test_quirk_small_blocks_pass_at_any_sinr(link, plain):
    assert plain_decode(plain, 3, 1e-3, 100, mcs_category=1)[1] < 0.95
    assert (link.transmit(0, flat(-30.0), 3, 100).error_probability == 1).all()


def test_quirk_sionna_1_counts_checksums_as_decoded_bits(plain):
    bits, _ = plain_decode(plain, 3, 100.0, NUM_RE, mcs_category=1)
    assert bits == (240 + 16 if GENERATION == 1 else 240)


def test_quirk_the_default_category_is_not_the_downlink(plain):
    def error(**options):
        return plain_decode(plain, 16, 10**0.75, NUM_RE, **options)[1]

    assert error() == error(mcs_category=0) != error(mcs_category=1)


def test_quirk_eesm_underflows_in_single_precision(link):
    single = system.EESM()(tensor(np.full((1, 1, 1, 1), 10**2.4)), mcs_index=tensor([3]))
    assert to_numpy(single)[0] > 999
    np.testing.assert_allclose(link.transmit(0, flat(24.0), 3, NUM_RE).sinr, 10**2.4, rtol=1e-6)
