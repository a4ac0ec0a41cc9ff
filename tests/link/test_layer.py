"""Queues and HARQ, on a link that carries one bit for each unit of size and needs 0 dB."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from dps_rrm.link.coding import GRID_DB, Coding
from dps_rrm.link.layer import Arrivals, Layer, Settings

SIZES = np.arange(10_001)[:, None]
CODING = Coding(np.ones(1), 1.0 * (GRID_DB < 0)[None, None], 1, SIZES, 1 + 0 * SIZES, 0 * SIZES)
GOOD, BAD = 2.0, 1e-3


def layer_of(shape=(1, 1), **changes):
    settings = {"bler_target": 0.1, "step_db": None, "max_transmissions": 4, "round_trip_ttis": 8}
    settings |= {"seed": 0, "top_mcs": -1, "budget": 30, "expires": False, "resend": False}
    return Layer(
        shape,
        CODING,
        Settings(**settings | {"slots": 1, "data_pilots": 0, "paired": True} | changes),
    )


def step(layer, bits=0, room=0, sinr=GOOD, repeats=True, full=False):
    """A TTI whose scheduler grants the repeats that are due, and else ``room``."""
    users = np.broadcast_to(np.arange(layer.shape[1]), layer.shape)
    demand = layer.begin(Arrivals(users, np.asarray(bits), np.asarray(full)))
    told, fields = demand.keywords, {}
    for slot in ("", "second_")[: layer.settings.slots]:
        repeated = (told[slot + "retransmit_mcs"] >= 0) & repeats
        size = np.where(repeated, told[slot + "retransmit_size"], room * (told["backlog"] > 0))
        fields |= {slot + "mcs": 0 * size, slot + "size": size, slot + "retransmission": repeated}
    decision = SimpleNamespace(**fields, second_streams=np.array([[[False, True]]]))
    sinr = np.broadcast_to(sinr, (*layer.shape, layer.settings.slots))[:, None, None]
    return told, layer.finish(demand, [decision], sinr)


def nonzero(values):
    return {tti: x.item() for tti, x in enumerate(values) if x.item()}


def test_a_failed_block_returns_every_round_trip_until_its_sinrs_add_up():
    layer = layer_of()
    told, sent = zip(*(step(layer, 100 * (t == 2), 100, 0.4) for t in range(40)), strict=True)
    assert nonzero(x.blocks["sent"] for x in sent) == {2: 1, 10: 2, 18: 3}
    assert nonzero(x.left.delivered for x in sent) == {18: 100}
    assert nonzero(x["failed"] for x in told) == {10: True, 18: True}
    assert nonzero(x["age"] for x in told) == {10: 8, 18: 16}
    assert sent[-1].queued.item() == 0


@pytest.mark.parametrize("resend", [False, True])
def test_bits_that_harq_gives_up_are_lost_or_wait_again_once_the_nack_is_back(resend):
    layer = layer_of(max_transmissions=1, round_trip_ttis=4, resend=resend)
    first = step(layer, 700, 700, BAD)[1]
    assert (first.left.dropped.item(), first.queued.item()) == (700 * (not resend), 700 * resend)
    backlog = [step(layer)[0]["backlog"].item() for _ in range(5)]
    assert backlog == [0, 0, 0, 700 * resend, 700 * resend]


def test_no_block_is_lost_when_every_process_is_busy():
    layer = layer_of(max_transmissions=2)
    sent = [step(layer, (100 + t) * (t < 8), 200, BAD if t < 8 else GOOD)[1] for t in range(20)]
    assert nonzero(x.left.delivered for x in sent) == {8 + t: 100 + t for t in range(8)}


def test_a_repeat_that_finds_no_room_returns_to_the_queue_with_its_age():
    layer = layer_of()
    step(layer, 100, 100, BAD)
    told = [step(layer, repeats=False)[0] for _ in range(17)]
    assert [x["deadline"].item() for x in told[7:16]] == list(range(8, -1, -1))
    assert nonzero(x["backlog"] for x in told) == {16: 100}
    assert told[16]["age"].item() == 17


def test_waiting_bits_are_dropped_at_their_deadline_and_padding_is_no_payload():
    layer = layer_of(budget=3, expires=True)
    ttis = [step(layer, 1000, room) for room in (0, 0, 0, 1500, 9000, 0)]
    assert [told["deadline"].item() for told, _ in ttis] == [2, 1, 0, 0, 0, 2]
    assert nonzero(sent.left.dropped for _, sent in ttis) == {2: 1000}
    assert nonzero(sent.left.delivered for _, sent in ttis) == {3: 1500, 4: 2500}


def test_a_file_may_be_held_until_its_deadline_and_is_never_dropped():
    layer = layer_of(budget=5)
    told = [step(layer, 900 * (t == 2))[0] for t in range(9)]
    assert [x["deadline"].item() for x in told] == [4, 4, 4, 3, 2, 1, 0, 0, 0]
    assert told[-1]["backlog"].item() == 900
    assert {x["priority"].item() for x in told} == {1}


def test_the_priority_is_that_of_m_lwdf():
    layer = layer_of(budget=4, expires=True)
    priority = [step(layer, 100 * (t == 0))[0]["priority"].item() for t in range(4)]
    assert priority == pytest.approx(np.log(100) * np.arange(1, 5) / 4, rel=1e-12, abs=0)


@pytest.mark.parametrize(("budget", "late"), [(8, 400), (9, 0)])
def test_a_packet_is_lost_if_any_of_it_is_decoded_after_the_deadline(budget, late):
    layer = layer_of(budget=budget, expires=True)
    left = [step(layer, 1000 * (t == 0), 400, GOOD if t else BAD)[1].left for t in range(12)]
    assert nonzero(x.delivered for x in left) == {1: 400, 2: 200, 8: 400}
    assert sum(x.late.item() for x in left) == late
    assert nonzero(x.lost.sum() for x in left) == ({7: 1} if late else {})
    assert [t for t, x in enumerate(left) if len(x.lost)] == [7 if late else 8]


def test_a_full_buffers_bits_arrive_when_they_are_first_sent():
    told, sent = step(layer_of(), room=500, full=True)
    assert told["backlog"].item() == np.inf
    assert (sent.offered.item(), sent.left.delivered.item(), len(sent.left.lost)) == (500, 500, 0)


def test_two_blocks_share_a_queue_and_are_decoded_and_repeated_each_by_itself():
    layer = layer_of(slots=2, round_trip_ttis=2)
    sinrs = [GOOD, BAD], [BAD, BAD], [GOOD, GOOD], [GOOD, GOOD]
    sent = [step(layer, 450 * (t == 0), 100, sinr)[1] for t, sinr in enumerate(sinrs)]
    assert [x.blocks["sent"].ravel().tolist() for x in sent] == [[1, 1], [1, 1], [2, 1], [2, 2]]
    assert [x.left.delivered.item() for x in sent] == [100, 0, 150, 200]


class BitByBit:
    """One user's queue and HARQ as lists of single bits, each known by its TTI of arrival."""

    def __init__(self, budget, resend):
        self.waiting, self.failed, self.budget, self.resend = [], [], budget, resend

    def step(self, tti, bits, room, decoded, repeats):
        self.waiting += [tti] * bits
        due = [block for block in self.failed if block[0] <= tti]
        if due and repeats:
            self.failed.remove(due[0])
            _, sent, block = due[0]
        else:
            sent, block, self.waiting = 0, self.waiting[:room], self.waiting[room:]
        delivered = block * decoded
        dropped = block * (not decoded and sent == 1 and not self.resend)
        if block and not delivered and not dropped:
            self.failed.append((tti + 3, sent + 1, block))
        for block in list(self.failed):
            if tti >= (block[0] - 1 if block[1] == 2 else block[0] + 3):
                self.failed.remove(block)
                self.waiting = sorted(self.waiting + block[2])
        if not self.resend:
            dropped += [bit for bit in self.waiting if tti - bit >= self.budget - 1]
            self.waiting = [bit for bit in self.waiting if tti - bit < self.budget - 1]
        return delivered, dropped


def test_random_traffic_leaves_as_in_a_simulation_of_single_bits():
    rng, shape, resend = np.random.default_rng(0), (2, 3), np.array([False, False, True])
    budget = np.array([4, 9, 5])
    keys = {"budget": budget, "expires": ~resend, "resend": resend}
    layer = layer_of(shape, max_transmissions=2, round_trip_ttis=3, **keys)
    users = [BitByBit(budget[user], resend[user]) for _ in range(2) for user in range(3)]
    offered, in_time, whole = Counter(), Counter(), set()
    for tti in range(400):
        bits, room = rng.integers(0, [[[12]], [[25]]], (2, *shape)) * (
            rng.random((2, *shape)) < 0.6
        )
        decoded, repeats = rng.random(shape) < 0.6, rng.random(shape) < 0.5
        left = step(layer, bits, room, np.where(decoded, GOOD, BAD)[..., None], repeats)[1].left
        for queue, user in enumerate(users):
            own = (x.flat[queue].item() for x in (bits, room, decoded, repeats))
            delivered, dropped = user.step(tti, *own)
            mine = left.pieces.queue == queue
            arrivals = left.pieces.arrival[mine].repeat(left.pieces.bits[mine])
            assert arrivals.tolist() == sorted(delivered + dropped)
            assert left.dropped.flat[queue] == len(dropped)
            timely = [bit for bit in delivered if user.resend or tti - bit < user.budget]
            assert left.late.flat[queue] == len(delivered) - len(timely)
            offered[queue, tti] = bits.flat[queue]
            in_time.update((queue, bit) for bit in timely)
        whole |= set(zip(left.ended.queue[~left.lost], left.ended.arrival[~left.lost], strict=True))
    assert whole == {packet for packet, bits in in_time.items() if bits == offered[packet]}
    assert 200 < len(whole) < len(in_time)
