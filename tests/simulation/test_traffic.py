import numpy as np
import pytest

from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.service import Traffic
from dps_rrm.simulation.traffic import FileArrivals, Queues, file_rates

NONE = np.zeros((1, 1), int)


def test_file_arrivals_are_poisson_at_the_stated_rate():
    arrivals = FileArrivals(np.full(40, 0.5 / 40), seed=0)
    files = np.array([arrivals.next_files().sum() for _ in range(10_000)])
    assert files.mean() == pytest.approx(0.5, rel=0.05, abs=0)
    assert files.var() == pytest.approx(0.5, rel=0.08, abs=0)


def test_nobody_gets_a_second_file_before_everybody_has_had_one():
    arrivals = FileArrivals(np.full(5, 0.8), seed=0)
    files = np.cumsum([arrivals.next_files() for _ in range(50)], axis=0)
    assert files[-1].min() > 10
    assert np.ptp(files, axis=1).max() == 1


def test_a_busy_sector_takes_its_share_of_the_same_load():
    traffic, sector = Traffic(files_per_s=2, busy_sector_factor=4), np.arange(6).repeat(3)
    arrivals = FileArrivals(file_rates(traffic, 6, sector % 3 == 0), seed=0)
    files = np.mean([arrivals.next_files() for _ in range(3000)], axis=0)
    assert np.bincount(sector, files) == pytest.approx([4, 1, 1] * 2, rel=0.05, abs=0)


def test_constant_rate_bits_are_dropped_when_they_pass_the_deadline():
    queues = Queues(Traffic(rate_mbps=1, deadline_ms=3), Carrier(), (1, 1), np.ones(1), seed=0)
    dropped = []
    for _ in range(5):
        queues.arrive()
        dropped.append(queues.settle(NONE, NONE, NONE).dropped.item())
    assert dropped == [0, 0, 0, 1000, 1000]


def test_a_block_larger_than_the_queue_is_padded_and_the_padding_is_not_payload():
    queues = Queues(Traffic(rate_mbps=1), Carrier(), (1, 1), np.ones(1), seed=0)
    queues.arrive()
    assert queues.take(NONE + 5000).item() == 1000
    assert queues.backlog().item() == 0


@pytest.mark.parametrize(("model", "dropped"), [("ftp", 0), ("full_buffer", 700)])
def test_only_files_resend_what_harq_gave_up(model, dropped):
    queues = Queues(Traffic(model=model), Carrier(), (1, 1), np.ones(1), seed=0)
    assert queues.settle(NONE, NONE + 700, NONE).dropped.item() == dropped
    assert queues.waiting.item() == 700 - dropped


def test_a_files_lost_bits_wait_again_only_once_the_nack_is_back():
    traffic = Traffic(model="ftp")
    queues, backlog = Queues(traffic, Carrier(), (1, 1), np.zeros(1), 0, round_trip=4), []
    for tti in range(6):
        queues.arrive()
        backlog.append(queues.backlog().item())
        queues.settle(NONE, NONE + 700 * (tti == 0), NONE)
        assert queues.bits.item() == 700
    assert backlog == [0, 0, 0, 0, 700, 700]
