"""The age of bits, with the real queues and HARQ and a link that fails on demand."""

import numpy as np
import pytest

from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.service import Traffic
from dps_rrm.simulation.delays import Delays
from dps_rrm.simulation.harq import Harq
from dps_rrm.simulation.traffic import Queues

SHAPE = 2, 3


def follow(traffic, ttis, room, ack, first_tti=0):
    """The delays, and the sum over TTIs of the bits present, which is Little's total wait."""
    queues = Queues(traffic, Carrier(), SHAPE, np.full(SHAPE[1], 50.0), 1)
    harq, delays, waited = Harq(SHAPE, 8, 2), Delays(SHAPE, first_tti), 0
    for tti in range(ttis):
        queues.arrive()
        due, bits = harq.due(tti), np.broadcast_to(room(tti), SHAPE)
        repeated = (due["sent"] > 0) & (bits > 0)
        payload = queues.take(bits * ~repeated)
        blocks = harq.send(due, repeated, bits * 0, 1 * (repeated | (payload > 0)), payload)
        decoded = np.broadcast_to(ack(tti), SHAPE)
        delivered, *returned = harq.receive(tti, blocks, decoded, np.zeros(SHAPE))
        delays.add(tti, blocks, queues.settle(delivered, *returned), *returned)
        waited += (queues.waiting + harq.bits + delivered).sum(axis=1)
    return delays, waited


def test_a_repeated_block_is_a_round_trip_older_and_holds_up_one_other():
    delays, _ = follow(Traffic(rate_mbps=1), 50, lambda tti: 5000, lambda tti: tti != 10)
    assert delays.bits_by_age(0) == {1: 48 * 3000, 2: 3000, 9: 3000}
    assert [delays.quantile(share)[0] for share in (0.5, 0.97, 0.99)] == [1, 2, 9]


def test_a_withdrawn_block_keeps_its_age_through_an_interruption():
    def room(tti):
        return 0 if 15 <= tti < 55 else 10**6

    delays, _ = follow(Traffic(rate_mbps=1, deadline_ms=100), 60, room, lambda tti: tti != 10)
    assert sorted(delays.bits_by_age(1)) == [*range(1, 42), 46]


def test_bits_that_left_in_the_warm_up_do_not_count():
    delays, _ = follow(Traffic(rate_mbps=1), 50, lambda tti: 5000, lambda tti: tti != 10, 20)
    assert delays.bits_by_age(0) == {1: 30 * 3000}


def test_there_is_no_quantile_before_a_bit_has_left():
    delays, _ = follow(Traffic(), 5, lambda tti: 0, lambda tti: True)
    assert np.isnan(delays.quantile(0.99)).all()


@pytest.mark.parametrize("model", ["constant_rate", "ftp", "full_buffer"])
def test_the_ages_add_up_to_littles_total(model):
    rng = np.random.default_rng(0)
    delays, waited = follow(
        Traffic(model=model, file_mb=0.002, deadline_ms=12),
        300,
        lambda tti: rng.integers(0, 4000, SHAPE) * (tti % 50 < 30),
        lambda tti: rng.random(SHAPE) < 0.6,
    )
    ages = map(delays.bits_by_age, range(SHAPE[0]))
    assert [sum(age * bits for age, bits in own.items()) for own in ages] == waited.tolist()
