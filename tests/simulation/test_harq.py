import numpy as np
import pytest

from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.harq import Harq, excess_processes

ONE = np.ones((1, 1), int)


def play(harq, ttis, *, new_at, ack_at=(), grant_repeats=True):
    """Drive one user, whose receiver gathers an SINR of 1 from each transmission."""
    sent, results = {}, {}
    for tti in range(ttis):
        due = harq.due(tti)
        repeated = (due["sent"] > 0) & grant_repeats
        new = ~repeated & (tti in new_at)
        blocks = harq.send(due, repeated, 7 * ONE, 6 * (repeated | new), (100 + tti) * new)
        ack = (blocks["sent"] > 0) & (tti in ack_at)
        result = [bits.item() for bits in harq.receive(tti, blocks, ack, blocks["sinr"] + 1)]
        if blocks["sent"].item():
            sent[tti] = blocks[0, 0]
        if any(result):
            results[tti] = dict(zip(("delivered", "failed", "withdrawn"), result, strict=True))
    return sent, results


def test_a_failed_block_returns_every_round_trip_with_the_sinr_gathered_so_far():
    sent, results = play(Harq((1, 1), 8, 4), 40, new_at=[2])
    assert {tti: block["sinr"] for tti, block in sent.items()} == {2: 0, 10: 1, 18: 2, 26: 3}
    assert results == {26: {"delivered": 0, "failed": 102, "withdrawn": 0}}


def test_a_decoded_repeat_frees_its_process():
    harq = Harq((1, 1), 8, 4)
    sent, results = play(harq, 40, new_at=[0], ack_at=[8])
    assert list(sent) == [0, 8]
    assert results[8]["delivered"] == 100
    assert harq.bits.item() == 0


def test_no_block_is_lost_when_every_process_is_busy():
    _, results = play(Harq((1, 1), 8, 2), 20, new_at=range(8), ack_at=range(8, 16))
    assert [result["delivered"] for result in results.values()] == list(range(100, 108))


def test_a_repeat_that_finds_no_room_is_withdrawn_after_a_round_trip():
    _, results = play(Harq((1, 1), 8, 4), 40, new_at=[0], grant_repeats=False)
    assert results == {16: {"delivered": 0, "failed": 0, "withdrawn": 100}}


def test_no_block_is_lost_when_new_data_is_sent_past_the_repeats():
    _, results = play(Harq((1, 1), 8, 4), 60, new_at=range(40), grant_repeats=False)
    assert [result["withdrawn"] for result in results.values()] == list(range(100, 140))


@pytest.mark.parametrize(("khz", "processes", "most_ms"), [(60, 32, 4), (120, 64, 2)])
def test_more_processes_than_nr_has_are_warned_of_with_the_remedy(khz, processes, most_ms):
    def warning(**link):
        return excess_processes(Scenario(carrier={"subcarrier_spacing_khz": khz}, link=link))

    assert f"{processes} HARQ processes" in warning()
    assert f"round_trip_ms to {most_ms} or less" in warning()
    assert warning(round_trip_ms=most_ms) is None
