import numpy as np
import pytest

from dps_rrm.link.harq import BLOCK
from dps_rrm.link.outer_loop import OuterLoop
from dps_rrm.sionna import rate_table
from dps_rrm.sionna.backend import system, to_numpy, to_tensor
from dps_rrm.sionna.rates import coding

pytestmark = pytest.mark.sionna

SHAPE, NUM_RE, ROW = (1, 100), 2000, 5


def loop_of(round_trip=8, raising=False, bler_target=0.1, step_db=None):
    top_mcs = rate_table(NUM_RE).mcs[-1] if raising else -1
    return OuterLoop((1, *SHAPE), bler_target, step_db, round_trip, top_mcs)


def blocks(sent=1):
    result = np.zeros((1, *SHAPE), BLOCK)
    result["sent"], result["mcs"] = sent, rate_table(NUM_RE).mcs[ROW]
    return result


def outcome(ack):
    return np.broadcast_to(ack, (1, *SHAPE))


def play(loop, shortfall_db, spread_db):
    """Blocks aimed at their threshold plus the offset. The failures and offsets after a warm-up."""
    link, rng, failures, offsets = coding(1, NUM_RE, 1, 1), np.random.default_rng(0), [], []
    for _ in range(300):
        sinr_db = rate_table(NUM_RE).sinr_db[ROW] + loop.offset_db
        sinr = 10 ** ((sinr_db - rng.normal(shortfall_db, spread_db, SHAPE)) / 10)
        ack = rng.random(SHAPE) >= link.error_probability(blocks()["mcs"], 1, sinr)
        loop.add(blocks(), ack)
        failures.append(~ack)
        offsets.append(loop.offset_db)
    return np.array(failures[150:]), np.array(offsets[150:])


def test_with_a_fixed_step_it_is_sionnas():
    ours = loop_of(round_trip=1, step_db=0.3, bler_target=0.2)
    theirs = system.OuterLoopLinkAdaptation(
        system.PHYAbstraction(), SHAPE[1], bler_target=0.2, delta_up=0.3, batch_size=[1]
    )
    for feedback in np.random.default_rng(2).integers(-1, 2, (3, *SHAPE), np.int32):
        ours.add(blocks(feedback >= 0), outcome(feedback == 1))
        theirs(to_tensor(np.full(SHAPE, NUM_RE, np.int32)), to_tensor(feedback), mcs_category=1)
    np.testing.assert_allclose(ours.offset_db, to_numpy(theirs.offset), rtol=1e-5, atol=1e-7)
    assert ours.offset_db.any()


def test_feedback_counts_one_round_trip_later_and_only_for_a_first_transmission():
    loop, offsets = loop_of(step_db=0.5), []
    for sent in [0, 1, 2, *[0] * 10]:
        offsets.append(loop.offset_db[0, 0])
        loop.add(blocks(sent), outcome(False))
    assert offsets == pytest.approx([0] * 9 + [0.5] * 4, rel=1e-12, abs=0)


def test_the_adaptive_step_waits_for_the_feedback_too():
    lucky, unlucky = loop_of(), loop_of()
    for tti in range(13):
        assert (lucky.offset_db == unlucky.offset_db).all()
        lucky.add(blocks(), outcome(tti > 1))
        unlucky.add(blocks(), outcome(1 < tti < 5))
    assert (lucky.offset_db < unlucky.offset_db).all()


@pytest.mark.parametrize("raising", [False, True])
def test_at_the_top_mcs_the_offset_falls_only_to_save_power(raising):
    loop, top = loop_of(round_trip=1, raising=raising), blocks()
    top["mcs"][..., :2] = rate_table(NUM_RE).mcs[-1]
    loop.add(top, outcome(np.arange(SHAPE[1]) > 0))
    assert np.sign(loop.offset_db[0, :3]).tolist() == [1, 0 if raising else -1, -1]


@pytest.mark.parametrize(("shortfall_db", "spread_db"), [(0, 0), (4, 0.2), (-3, 0.2), (2, 2)])
def test_the_bler_comes_to_its_target(shortfall_db, spread_db):
    failures, _ = play(loop_of(), shortfall_db, spread_db)
    assert failures.mean() == pytest.approx(0.1, rel=0.2, abs=0)


def test_a_predictable_link_settles_where_a_fixed_step_swings_and_wastes_power():
    adapting, fixed = (play(loop_of(step_db=step), 0, 0)[1] for step in (None, 0.5))
    assert adapting.std() < fixed.std() / 4
    assert np.mean(10 ** (adapting / 10)) == pytest.approx(1, rel=0.1, abs=0)
    assert np.mean(10 ** (fixed / 10)) > 1.1 * np.mean(10 ** (adapting / 10))


def test_rare_failures_at_the_top_mcs_do_not_ratchet_the_offset_up():
    loop, top = loop_of(round_trip=1, raising=True, step_db=0.5), blocks()
    top["mcs"] = rate_table(NUM_RE).mcs[-1]
    for tti in range(200):
        loop.add(top, outcome(tti % 20 > 0))
    assert abs(loop.offset_db).max() < 0.06
