"""With a rate table: MCSs, backlogs, retransmissions and raised targets."""

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, gaussian, on_grid

from dps_rrm.scheduler import Deferral, RateTable, Scheduler

THRESHOLD = 10 ** (TABLE.sinr_db / 10)


def rate_scheduler(scheme="dps", *, cap_dbm=46, nominal_db=10, **options):
    return Scheduler(
        cap_dbm, nominal_db, 6, scheme, rate_table=TABLE, resource_elements=100, **options
    )


def lone_link(snr_db, samples=50):
    """With unit noise and 46 dBm spread over the band, the SNR is ``snr_db``."""
    return on_grid(np.full((1, 1, 1), np.sqrt(10 ** (snr_db / 10 - 1.6) * samples)), samples)


def test_a_table_is_sorted_and_loses_rows_that_nobody_would_choose():
    table = RateTable([6, 0, 7, 3, 3], [3, 1, 2.5, 2, 1.5])
    assert table.mcs.tolist() == [1, 3, 0]
    assert table.sinr_db.tolist() == [0, 3, 6]


@pytest.mark.parametrize("scheme", ["dps", "single-user", "jt"])
@pytest.mark.parametrize(("snr_db", "offset_db"), [(4, 0), (12, 0), (12, 3), (12, -2), (40, 0)])
def test_a_lone_link_gets_the_mcs_of_its_link_budget(scheme, snr_db, offset_db):
    decision = rate_scheduler(scheme, raise_targets=True)(lone_link(snr_db), 1, offset_db=offset_db)
    row = np.flatnonzero(TABLE.sinr_db + offset_db <= snr_db)[-1]
    assert decision.bits.item() >= 5000 * TABLE.bits_per_re[row] * (1 - 1e-12)
    # Power control may leave the short last subband out, if that lifts the rest to the next MCS.
    size = decision.size.item()
    row = np.flatnonzero(TABLE.sinr_db + offset_db <= snr_db + 10 * np.log10(50 / size))[-1]
    assert decision.mcs.item() == TABLE.mcs[row]
    assert decision.bits.item() == pytest.approx(100 * size * TABLE.bits_per_re[row], rel=1e-12)
    sinr_db = snr_db if scheme == "single-user" else TABLE.sinr_db[row] + offset_db
    assert decision.sinr_target == pytest.approx(10 ** (sinr_db / 10), rel=1e-9, abs=0)


def test_a_block_avoids_a_subband_that_would_drag_its_mcs_down():
    h = lone_link(18)
    h[..., 12:18] *= 0.12
    decision = rate_scheduler(raise_targets=True)(h, 1)
    assert np.flatnonzero(decision.serving[0, :, 0] < 0).tolist() == [2]


def test_a_weak_user_gets_the_whole_cap_on_fewer_subbands():
    decision = rate_scheduler(raise_targets=True)(lone_link(TABLE.sinr_db[0] - 5), 1)
    assert decision.mcs.item() >= TABLE.mcs[0]
    assert 0 < decision.size.item() <= 50 * 10**-0.5


@pytest.mark.parametrize(("short_db", "sent"), [(12, True), (17, False)])
def test_a_user_that_no_power_lifts_to_the_lowest_mcs_is_tried_up_to_6_db_below_it(short_db, sent):
    """The whole cap on one subband of 6 among 50 subcarriers gains 9.2 dB."""
    decision = rate_scheduler(raise_targets=True)(lone_link(TABLE.sinr_db[0] - short_db), 1)
    lowest = 10 ** (TABLE.sinr_db[0] / 10)
    assert decision.sinr_target[:, :-1].max() == pytest.approx(sent * lowest / 4)


@pytest.mark.parametrize("scheme", ["dps", "uncoordinated"])
def test_a_large_offset_cannot_silence_a_user(scheme):
    decision = rate_scheduler(scheme, raise_targets=True)(lone_link(0), 1, offset_db=25)
    assert decision.mcs.item() == TABLE.mcs[0]


@pytest.mark.parametrize("backlog", [1, 900, 1700, 1900, 5000])
def test_a_lone_backlog_gets_the_cheapest_count_of_subbands(backlog):
    decision = rate_scheduler()(lone_link(30, 48), 1, backlog=backlog)
    size = np.arange(6, 49, 6)
    row = np.searchsorted(TABLE.bits_per_re, backlog / (100 * size)).clip(max=25)
    cost = np.where(TABLE.sinr_db[row] <= 10, size * THRESHOLD[row], np.inf)
    assert decision.size.item() == size[cost.argmin()]
    assert decision.mcs.item() == TABLE.mcs[row[cost.argmin()]]
    assert not decision.deferred.any()


def test_a_small_backlog_goes_on_the_cheapest_subband():
    h = lone_link(30, 48)
    h[..., 30:36] *= 1.2
    assert rate_scheduler()(h, 1, backlog=500).serving[0, :, 0].argmax() == 5


def test_a_user_below_the_nominal_mcs_makes_up_for_it_with_subbands():
    decision = rate_scheduler()(lone_link(1, 48), 1, backlog=3000)
    assert decision.bits.item() >= 3000
    assert decision.sinr_target.max() < 10**0.5


def test_raised_targets_are_thresholds_and_none_can_rise_further_on_the_same_beams():
    h = gaussian(np.random.default_rng(0), 3, 2, 4)
    decision = rate_scheduler(cap_dbm=30, raise_targets=True)(on_grid(h, 6), 0.03)
    serving, target, rows = decision.serving[0, 0], decision.sinr_target[0, 0], decision.mcs[0] - 3
    assert target == pytest.approx(THRESHOLD[rows], rel=1e-9, abs=0)
    beams = decision.precoder[0, 0] / np.linalg.norm(decision.precoder[0, 0], axis=-1)[:, None]
    gain = abs(np.einsum("ijm,jm->ij", h[:, serving], beams)) ** 2
    for user in range(3):
        raised = THRESHOLD[rows + (np.arange(3) == user)]
        power = np.linalg.solve(
            np.diag(gain.diagonal() * (1 + 1 / raised)) - gain, np.full(3, 0.03)
        )
        assert power.min() < 0 or 6 * np.bincount(serving, power).max() > 1


def test_one_antenna_is_shared_at_least_as_fairly_as_by_equal_time():
    snr_db = np.array([3, 10, 17])
    h = np.concatenate([lone_link(db, 48) for db in snr_db], axis=1)
    scheduler = rate_scheduler(raise_targets=True)
    bits = np.mean([scheduler(h, 1).bits[0] for _ in range(100)], axis=0)
    equal_time = 1600 * TABLE.bits_per_re[np.searchsorted(TABLE.sinr_db, snr_db) - 1]
    assert np.log(bits / equal_time).sum() > 0
    assert bits == pytest.approx(equal_time, rel=0.25)


@pytest.mark.parametrize("scheme", ["dps", "cscb-rsrp", "uncoordinated", "jt"])
def test_retransmissions_go_first_with_their_mcs_and_size(scheme):
    h = cellular(3, sites=1, users=30)
    scheduler = rate_scheduler(scheme, raise_targets=True)
    for _ in range(5):
        scheduler(h, NOISE)
    mcs, size = np.full(30, -1), np.zeros(30, int)
    mcs[:4], size[:4] = [3, 12, 20, 28], [2, 6, 14, 24]
    decision = scheduler(
        h, NOISE, backlog=np.arange(30) * 1e9, retransmit_mcs=mcs, retransmit_size=size
    )
    assert (decision.retransmission[0] == (mcs >= 0)).all()
    assert (decision.mcs[0, :4] == mcs[:4]).all()
    assert (decision.size[0, :4] == size[:4]).all()
    assert decision.size[0, 4:].any()


def test_a_retransmission_that_does_not_fit_whole_waits():
    h = lone_link(10, 12)
    h[..., 6:] = 0
    decision = rate_scheduler()(h, 1, retransmit_mcs=5, retransmit_size=12)
    assert not decision.retransmission.item()
    assert not decision.bs_power.any()
    assert (decision.deferred != Deferral.NONE).all()


def test_single_user_points_send_at_full_power():
    decision = rate_scheduler("single-user")(cellular(0, sites=1, users=15), NOISE)
    assert decision.bs_power == pytest.approx(10**1.6, rel=1e-9, abs=0)
    assert (decision.bs_load == 1).all()


def test_coordination_does_not_cost_full_buffer_throughput():
    """Each scheme is credited with what its beams deliver, not with what it planned."""
    h = cellular(0, sites=3, users=54, samples=24)

    def fair_rate(scheme):
        scheduler = rate_scheduler(scheme, clusters=by_site(3), raise_targets=True)
        sinr = np.array([scheduler.sinr(h, scheduler(h, NOISE), NOISE) for _ in range(40)])
        rate = np.minimum(np.log2(1 + sinr[10:] / 1.5), 5.5).mean(axis=(0, 1, 2, 3))
        return np.exp(np.log(rate).mean())

    rate = {scheme: fair_rate(scheme) for scheme in ("uncoordinated", "cscb-rsrp", "dps", "jt")}
    assert rate["uncoordinated"] < rate["cscb-rsrp"]
    assert 0.98 * rate["cscb-rsrp"] < rate["dps"] < rate["jt"]


@pytest.mark.parametrize(
    ("correlation", "snr_db", "margin"),
    [(0.99, 40, (1 - (2 - 2 * 0.99**2) ** 0.5) ** -2), (0.7, 40, 10), (0.7, 22, 10**0.3)],
)
def test_free_power_adds_a_margin_that_follows_the_doubt(correlation, snr_db, margin):
    """In the last case, the cap leaves room for 3 dB above the top MCS and not for 4."""
    scheduler = rate_scheduler(raise_targets=True)
    decision = scheduler(lone_link(snr_db, 48), 1, csi_correlation=correlation)
    assert decision.mcs.item() == TABLE.mcs[-1]
    assert decision.sinr_target == pytest.approx(THRESHOLD[-1] * margin, rel=1e-6, abs=0)


def test_a_retransmission_takes_no_more_power_than_it_needs():
    """Two orthogonal users share a cap, of which the repeat needs a third."""
    h = on_grid(np.diag(np.sqrt([3 * THRESHOLD[4], 1.52 * THRESHOLD[12]]))[:, None] * 6**0.5, 6)
    scheduler = rate_scheduler(cap_dbm=30, raise_targets=True)
    decision = scheduler(h, 1, retransmit_mcs=[TABLE.mcs[4], -1], retransmit_size=[6, 0])
    assert decision.mcs[0].tolist() == TABLE.mcs[[4, 12]].tolist()
