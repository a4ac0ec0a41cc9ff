import copy

import numpy as np
import pytest

from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Assignment
from dps_rrm.simulation.drop import Drop, _streams
from dps_rrm.sionna import DPSScheduler, LinkLayer, rate_table
from dps_rrm.sionna.backend import is_tensor, phy, to_numpy, to_tensor

pytestmark = pytest.mark.sionna

BATCH, USERS, NO = 2, 4, 1e-3


def channel(ttis=30, batch=BATCH, antennas=1):
    h = np.random.default_rng(0).normal(size=(ttis, batch, USERS, antennas, 2, 2, 1, 1, 2)) @ [
        1,
        1j,
    ]
    return (0.3 * (h[0] + 0.3 * h)).repeat(24, axis=-1)


def scheduler_of(grid=None, **options):
    options = {"rate_table": rate_table(144), "resource_elements": 12} | options
    return DPSScheduler(grid or phy.ofdm.ResourceGrid(1, 24, 15e3), 30.0, 25.0, **options)


def bits_of(link, ttis, arrivals=300.5, h=None):
    h = channel() if h is None else h
    sent = [link(h[t], NO, arrivals, csi=h[t - 1], csi_age=1) for t in ttis]
    return np.array([to_numpy(outcome.delivered_bits) for outcome in sent])


@pytest.mark.parametrize("model", ["constant_rate", "full_buffer"])
def test_a_loop_on_a_studys_channels_and_seed_delivers_that_studys_bits(tmp_path, model):
    np.save(tmp_path / "h.npy", 1e-6 * channel(batch=1)[:, 0, :, 0, :, :, 0, 0])
    scenario = Scenario(
        schemes=["dps"],
        channel={"model": "file", "file": str(tmp_path / "h.npy")},
        carrier={"prbs": 12},
        csi={"delay_ms": 2},
        traffic={"model": model, "rate_mbps": 2, "deadline_ms": 6},
        link={"sinr_target_db": 25},
        coordination={"clusters": "network"},
    )
    scheduler = DPSScheduler(
        phy.ofdm.ResourceGrid(1, 12, 180e3),
        46.0,
        25.0,
        6,
        rate_table=rate_table(720),
        resource_elements=120,
        raise_targets=model == "full_buffer",
        max_candidates=3,
        candidate_window_db=20,
    )
    drop, no = Drop(scenario, 5, {}), 180e3 * 10 ** ((-174 + 9 - 30) / 10)
    arrivals, deadline = (None, None) if model == "full_buffer" else (2000, 6)
    link, failures = (
        LinkLayer(scheduler, seed=_streams(5, 5)[-1], deadline_ttis=deadline, data_pilots=6),
        0,
    )
    for tti in range(40):
        csi, h = (drop.deployment.channel.at(t).copy() for t in (tti - 2, tti))
        known = drop.begin_tti()
        told = {name: known.keywords(0)[name] for name in ("rsrp", "csi_correlation", "csi_age")}
        outcome, flow = link(h, no, arrivals, csi, **told), drop.finish_tti(known)[1].left
        for name in "delivered", "late", "dropped":
            np.testing.assert_array_equal(getattr(outcome, f"{name}_bits"), getattr(flow, name))
        failures += outcome.failed.sum()
    assert failures > 5


def test_bits_are_conserved_and_tensors_come_back_for_tensors():
    link, left = LinkLayer(scheduler_of(), max_transmissions=2, deadline_ttis=5), 0
    arrivals = np.array([0, 100.25, 400, 5000], np.float32)
    for h in channel(20).astype(np.complex64):
        outcome = link(to_tensor(h), NO, to_tensor(arrivals))
        left = left + to_numpy(outcome.delivered_bits) + to_numpy(outcome.dropped_bits)
    assert is_tensor(outcome.failed)
    assert is_tensor(outcome.decision.mcs)
    assert (left + to_numpy(outcome.queued_bits) == 20 * arrivals).all()
    assert to_numpy(outcome.dropped_bits)[:, 3].all()


def test_batch_entries_draw_their_own_errors_and_the_bler_meets_its_target():
    link, h = LinkLayer(scheduler_of(), bler_target=0.2), channel(1, batch=1)[0].repeat(8, axis=0)
    sent = [link(h, NO, 60) for _ in range(150)][50:]
    first = np.array([(x.decision.size > 0) & ~x.decision.retransmission for x in sent])
    failed = np.array([x.failed for x in sent])
    assert failed[first].mean() == pytest.approx(0.2, rel=0.15, abs=0)
    assert (failed[:, 0] != failed[:, 1]).any()


def test_a_weak_user_is_served_below_sionnas_lowest_mcs():
    link = LinkLayer(scheduler_of(raise_targets=True, subband_size=24))
    h = np.full((1, 1, 1, 1, 1, 1, 24), np.sqrt(24 * NO * 10**-0.45), complex)
    outcomes = [link(h, NO) for _ in range(5)]
    assert outcomes[0].decision.mcs.item() in (0, 1, 2)
    assert sum(outcome.delivered_bits.item() for outcome in outcomes) > 0


def test_reports_stand_in_for_the_csi_on_a_grid_with_guard_carriers():
    grid = phy.ofdm.ResourceGrid(1, 28, 15e3, num_guard_carriers=(2, 2))
    link = LinkLayer(scheduler_of(grid, raise_targets=True, max_streams=2))
    h = np.pad(channel(1, antennas=2)[0], [(0, 0)] * 6 + [(2, 2)], mode="edge")
    reports = link.scheduler.feedback(h, NO, np.mean(abs(h) ** 2, axis=(2, 4, 5, 6)))
    assert sum(link(h, NO, csi=reports).delivered_bits for _ in range(12)).all()


def test_a_policy_of_ones_own_sees_the_queues():
    backlogs = []

    def first_user(seen):
        backlogs.append(seen.backlog[1])
        return Assignment(np.where(np.arange(USERS) == 0, 0, -1) * np.ones((2, 1), int))

    bits = bits_of(LinkLayer(scheduler_of(scheme=first_user)), range(4), 100, channel(batch=1))
    assert backlogs == [100, 200, 300, 400]
    assert bits.any(axis=(0, 1)).tolist() == [True, False, False, False]


def test_it_resumes_from_its_state_and_starts_again_after_a_reset():
    link, resumed = LinkLayer(scheduler_of()), LinkLayer(scheduler_of())
    start = bits_of(link, range(12))
    resumed.load_state_dict(link.state_dict())
    resumed.load_state_dict(resumed.state_dict())
    twin, rest = copy.deepcopy(link), bits_of(link, range(12, 30))
    np.testing.assert_array_equal(bits_of(resumed, range(12, 30)), rest)
    np.testing.assert_array_equal(bits_of(twin, range(12, 30)), rest)
    link.reset()
    np.testing.assert_array_equal(bits_of(link, range(12)), start)
    with pytest.raises(InputError, match="for round_trip_ttis=8"):
        LinkLayer(scheduler_of(), round_trip_ttis=4).load_state_dict(link.state_dict())
    with pytest.raises(InputError, match="not from LinkLayer"):
        link.load_state_dict(link.scheduler.scheduler.state_dict())


def test_bad_input_names_its_cause_and_leaves_the_state_as_it_was():
    link, twin, h = LinkLayer(scheduler_of()), LinkLayer(scheduler_of()), channel()[0]
    bits_of(link, range(10))
    for message, change in [
        ("arrivals holds -1", {"arrivals": -1}),
        ("arrivals holds nan", {"arrivals": [1, 2, np.nan, 3]}),
        (r"arrivals has shape \(3,\)", {"arrivals": [1, 2, 3]}),
        ("call reset", {"h_freq": h[:1]}),
        ("csi is for the shape", {"csi": h[:, :, :, :1]}),
        ("h_freq holds", {"h_freq": h * np.nan, "csi": h}),
        ("h_freq has 12 subcarriers", {"h_freq": h[..., :12]}),
        ("link_gain has shape", {"link_gain": np.ones(5)}),
        ("no holds -1", {"no": -1}),
        ("its backlog", {"backlog": 5}),
    ]:
        with pytest.raises(InputError, match=message):
            link(**{"h_freq": h, "no": NO, "arrivals": 900} | change)
    np.testing.assert_array_equal(bits_of(link, range(10, 25)), bits_of(twin, range(25))[10:])
    with pytest.raises(InputError, match="needs a scheduler with a rate_table"):
        LinkLayer(scheduler_of(rate_table=None))
