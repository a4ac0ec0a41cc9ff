"""Several streams for each user."""

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, gaussian

from benchmarks.oracles import FINE
from dps_rrm.scheduler import SCHEMES, Scheduler


def lone_terminal(singular_values, subcarriers=4):
    """A flat link to four antennas with these singular values."""
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(gaussian(rng, n, n))[0] for n in (len(singular_values), 4))
    link = left * singular_values @ right[: len(singular_values)]
    return np.tile(link[None, None, :, None, :, None, None], subcarriers)


def stream_beams(decision, num_bs):
    """``[subband, ut, stream, bs, ant]``."""
    if decision.joint_precoder.size:
        return decision.joint_stream_precoder[0]
    at_point = decision.serving[0][..., None, None] == np.arange(num_bs)
    return at_point[..., None] * decision.stream_precoder[0][..., None, :]


def ranks(decision):
    return decision.stream_precoder[0].any(axis=-1).sum(axis=-1)


@pytest.mark.parametrize("scheme", ["dps", "uncoordinated", "jt"])
@pytest.mark.parametrize(
    ("gains", "rank"), [([400, 300], 2), ([400, 0.5], 1), ([900, 800, 700, 1], 3), ([900] * 4, 4)]
)
def test_a_lone_link_comes_close_to_water_filling(scheme, gains, rank):
    """One MCS for all streams costs little while the modes in use are alike."""
    options = {"rate_table": FINE, "raise_targets": True, "max_streams": len(gains)}
    scheduler = Scheduler(10 * np.log10(4e3), 0, 2, scheme, **options)
    decision = scheduler(lone_terminal(np.sqrt(gains)), 1.0)
    levels = (1 + np.cumsum(1 / np.array(gains))) / np.arange(1, len(gains) + 1)
    capacity = 4 * np.log2((levels.min() * np.array(gains)).clip(1)).sum()
    assert (ranks(decision) == rank).all()
    assert 0.98 * capacity < decision.bits.item() <= capacity


@pytest.mark.parametrize(("backlog", "rank"), [(0.4, 1), (24, 2)])
def test_a_backlog_gets_the_rank_of_least_power(backlog, rank):
    scheduler = Scheduler(60, 50, 4, rate_table=FINE, max_streams=2)
    decision = scheduler(lone_terminal([2.0, 1.0]), 1.0, backlog=backlog)
    sinr = FINE.sinr_db[np.searchsorted(FINE.bits_per_re, backlog / 4 / rank)]
    assert ranks(decision).item() == rank
    assert decision.size.item() == 4 * rank
    power = 4 * 10 ** (sinr / 10) * sum([1 / 4, 1][:rank])
    assert decision.bs_power.item() == pytest.approx(power, rel=1e-4, abs=0)


def test_two_antennas_at_a_high_snr_get_far_more_bits():
    h = gaussian(np.random.default_rng(0), 20, 1, 2, 1, 4, 1, 4)

    def bits(streams):
        options = {"rate_table": TABLE, "raise_targets": True, "max_streams": streams}
        return Scheduler(36, 0, 1, **options)(h, 1e-3).bits.sum()

    assert bits(2) > 1.6 * bits(1)


@pytest.mark.parametrize("scheme", [name for name in SCHEMES if name != "ncjt"])
@pytest.mark.parametrize("aim", ["fixed", "backlog", "throughput"])
def test_each_user_has_one_point_and_one_rank_and_its_receiver_meets_the_target(scheme, aim):
    h = np.repeat(cellular(0, sites=1, users=4, samples=3, ut_antennas=4), 2, axis=-1)
    options = {
        "rate_table": None if aim == "fixed" else TABLE,
        "raise_targets": aim == "throughput",
    }
    scheduler = Scheduler(46, 20 if aim == "backlog" else 5, 2, scheme, max_streams=3, **options)
    distance = (abs(h) ** 2).mean(axis=(2, 4, 5, 6)) ** -0.3
    call = {"backlog": 40 if aim == "backlog" else None, "distance": distance}
    decision = scheduler(h, NOISE, **call)
    rank, on = ranks(decision), decision.serving[0] >= 0
    assert (rank == rank.max(axis=0))[on].all()
    assert rank.max() > 1
    assert (decision.size[0] == 2 * rank.sum(axis=0)).all()
    assert (decision.precoder == decision.stream_precoder[:, :, :, 0]).all()
    power = 2 * (abs(stream_beams(decision, 3)) ** 2).sum(axis=(0, 1, 2, 4))
    assert decision.bs_power[0] == pytest.approx(power, rel=1e-9, abs=0)
    assert power.max() <= 10**1.6 * (1 + 1e-12)
    sinr = scheduler.sinr(h, decision, NOISE)[0, 0, ::2]
    assert ((sinr > 0) == (np.arange(3) < rank[..., None])).all()
    if SCHEMES[scheme].transmission != "uncoordinated" and not SCHEMES[scheme].single_user:
        assert (sinr >= 0.999 * decision.sinr_target[0][..., None])[sinr > 0].all()


@pytest.mark.parametrize("scheme", ["dps", "jt"])
def test_the_sinr_of_each_stream_is_that_of_symbols_sent_through_the_channel(scheme):
    rng, count = np.random.default_rng(0), 40_000
    h = cellular(1, sites=2, users=4, samples=1, ut_antennas=2)
    scheduler = Scheduler(
        46, 0, 1, scheme, by_site(2), rate_table=TABLE, raise_targets=True, max_streams=2
    )
    decision = scheduler(h, NOISE)
    symbols = np.exp(0.5j * np.pi * rng.integers(4, size=(4, 2, count)))
    sent = np.einsum("ulqm,uln->qmn", stream_beams(decision, 6)[0], symbols)
    received = np.einsum("urqm,qmn->urn", h[0, ..., 0, 0], sent) / np.sqrt(NOISE)
    received += gaussian(rng, *received.shape)
    sinr = scheduler.sinr(h, decision, NOISE)[0, 0, 0]
    assert sinr[:, 1].any()
    for user, stream in zip(*np.nonzero(sinr), strict=True):
        _, (error,), *_ = np.linalg.lstsq(received[user].T, symbols[user, stream])
        assert count / error - 1 == pytest.approx(sinr[user, stream], rel=0.05, abs=0)


@pytest.mark.parametrize("raise_targets", [False, True])
def test_a_block_of_two_streams_can_be_repeated(raise_targets):
    h = lone_terminal([30.0, 25.0], 6)
    options = {"rate_table": TABLE, "raise_targets": raise_targets, "max_streams": 2}
    scheduler = Scheduler(36, 25, 2, **options)
    first = scheduler(h, 1.0, backlog=50)
    again = scheduler(h, 1.0, retransmit_mcs=first.mcs, retransmit_size=first.size)
    assert first.size.item() > 6
    assert again.retransmission.item()
    assert (again.size, again.mcs, again.bits) == (first.size, first.mcs, first.bits)


@pytest.mark.parametrize(("streams", "message"), [(3, "2 antennas"), (5, "expected 1 to 4")])
def test_too_many_streams_are_refused(streams, message):
    with pytest.raises(ValueError, match=message):
        Scheduler(max_streams=streams)(lone_terminal([1.0, 1.0]), 1e-3)


@pytest.mark.parametrize("scheme", ["dps", "uncoordinated"])
@pytest.mark.parametrize("aim", ["fixed", "backlog", "throughput"])
def test_a_point_sends_no_more_than_max_layers(scheme, aim):
    h = gaussian(np.random.default_rng(0), 1, 8, 2, 1, 16, 1, 2)
    options = {"rate_table": None if aim == "fixed" else TABLE, "max_streams": 2}
    options |= {"raise_targets": aim == "throughput", "subband_size": 1, "scheme": scheme}

    def layers(limit):
        return ranks(Scheduler(max_layers=limit, **options)(h, 1e-2, backlog=6)).sum(axis=1).max()

    assert layers(3) == 3 < layers(None)


@pytest.mark.parametrize("scheme", ["dps", "jt"])
def test_old_csi_does_not_make_a_users_own_layers_disturb_each_other(scheme):
    """The receiver separates the two layers on the channel that they really meet."""
    h, fresh = gaussian(np.random.default_rng(0), 2, 20, 1, 2, 1, 4, 1, 1)
    scheduler = Scheduler(30, 0, 1, scheme, rate_table=TABLE, raise_targets=True, max_streams=2)
    decision = scheduler(h, 1e-5, csi_correlation=0.9)
    assert (decision.size == 2).all()
    assert (decision.mcs == TABLE.mcs[-1]).all()
    sinr = scheduler.sinr(0.9 * h + 0.19**0.5 * fresh, decision, 1e-5)
    assert np.mean(sinr > 10 ** (TABLE.sinr_db[-1] / 10)) > 0.9
