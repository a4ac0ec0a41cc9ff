"""Files and delays, recorded from queues whose service is known."""

import numpy as np
import pytest

from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.kpis import mean_delay_ms
from dps_rrm.simulation.recording import Recorder
from dps_rrm.simulation.traffic import Flow
from dps_rrm.simulation.transfers import Transfers


def flows(offered, served):
    """One user's TTIs: the flow, and the queue after it."""
    queued = np.zeros((1, 1), int)
    for bits, room in zip(offered, served, strict=True):
        delivered = np.minimum(queued + bits, room)
        queued = queued + bits - delivered
        yield Flow(np.full((1, 1), bits), delivered, 0 * delivered), queued


def files_of(offered, served, warmup=0, share=1.0):
    transfers = Transfers((1, 1), file_bits=6000, tti_ms=1.0)
    for tti, (flow, _) in enumerate(flows(offered, served), start=-warmup):
        transfers.add(tti, flow)
    return transfers.table(("dps",), len(offered) - warmup, share)


@pytest.fixture
def delay_of(tmp_path):
    np.save(tmp_path / "h.npy", np.ones((1, 1, 1, 4)))
    channel = {"model": "file", "file": str(tmp_path / "h.npy")}
    scenario = Scenario(schemes=["dps"], channel=channel, coordination={"clusters": "network"})

    def delay(offered, served, warmup):
        recorder = Recorder(scenario, deploy(scenario, 0, 0))
        for tti, (flow, queued) in enumerate(flows(offered, served)):
            (recorder._carry_over if tti < warmup else recorder._add_bits)(flow, queued)
        return mean_delay_ms(recorder.users).item()

    return delay


def test_each_file_is_timed_from_its_arrival_to_its_last_bit():
    files = files_of([0, 12000, 0, 0, 0, 0, 0, 6000], [3000] * 7 + [6000])
    assert files["arrival_tti"].tolist() == [1, 1, 7]
    assert files["transfer_ms"].tolist() == [2, 4, 1]
    assert files["perceived_mbps"].tolist() == pytest.approx([3, 1.5, 6], rel=1e-12, abs=0)
    assert files["finished"].all()


def test_unfinished_files_count_with_their_rate_so_far():
    files = files_of([6000, 0, 6000, 0], [1000] * 4)
    assert files["perceived_mbps"].tolist() == pytest.approx([1, 0], rel=1e-12, abs=0)
    assert not files["finished"].any()


def test_a_late_file_with_a_fast_start_is_left_out_of_the_counted_share():
    traffic = [6000, 0, 0, 0, 0, 6000], [4000, 1000, 1000, 0, 0, 4000]
    assert files_of(*traffic)["perceived_mbps"].tolist() == pytest.approx([2, 4], rel=1e-12, abs=0)
    assert files_of(*traffic, share=0.5)["perceived_mbps"].tolist() == pytest.approx([2], rel=1e-12)


def test_a_file_of_the_warm_up_delays_the_next_but_does_not_count():
    files = files_of([6000, 6000, 0, 0], [3000] * 4, warmup=1)
    assert files[["arrival_tti", "transfer_ms"]].to_numpy().tolist() == [[0, 3]]


def test_a_file_that_barely_moves_has_the_delay_of_its_age(delay_of):
    delay = delay_of([10**6] + [0] * 449, [1] * 450, warmup=50)
    assert delay == pytest.approx(450, rel=1e-3, abs=0)


@pytest.mark.parametrize("ttis", [1, 100])
def test_a_steady_queue_has_its_true_delay_in_any_window(delay_of, ttis):
    # Every bit leaves in the tenth TTI of its stay.
    delay = delay_of([100] * (200 + ttis), [0] * 9 + [100] * (191 + ttis), warmup=200)
    assert delay == pytest.approx(10, rel=1e-6, abs=0)


def test_delay_is_undefined_until_a_bit_leaves(delay_of):
    assert np.isnan(delay_of([100] * 5, [0] * 5, warmup=2))
