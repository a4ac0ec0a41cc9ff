"""The energy objective, in a plain loop with queues of its own."""

from collections import deque
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from cellular import NOISE, TABLE, by_site, cellular, on_grid, point_power

from dps_rrm.errors import InputError
from dps_rrm.scheduler import Assignment, Deferral, PowerModel, Scheduler
from dps_rrm.scheduler.policies.custom import BeforeSleep

OPTIONS = {"objective": "energy", "rate_table": TABLE, "sinr_target_db": 30, "subband_size": 3}
OPTIONS |= {"resource_elements": 120, "round_trip_ttis": 2000}  # No deadline allows a repeat.
FULL_TTI = 12 * 120 * 5.5
SYNCING = PowerModel.tr38864(full_load_w=200)  # In the report's own units.
TR = replace(SYNCING, sync_ms=np.inf)
OPTIONS |= {"power_model": replace(PowerModel.earth("macro", 2), sync_ms=np.inf)}
# Each user is nearer to its own point, and either point serves both with ease.
PAIR = on_grid(1e-5 * np.array([[[1, 0], [0.7, 0]], [[0, 0.7], [0, 1]]]))
LONE = PAIR[:, :1, :, :1]


def run(h, arrivals, budget, **options):
    """``arrivals`` is ``[tti, num_ut]``; ``h`` may be a function of the TTI."""
    scheduler, queues = Scheduler(**OPTIONS | options), [deque() for _ in arrivals[0]]
    decisions, waits = [], [0]
    for tti, arrived in enumerate(arrivals):
        for queue, bits in zip(queues, arrived, strict=True):
            queue.extend([[tti, bits]] if bits else [])
        age = np.array([tti - queue[0][0] if queue else 0 for queue in queues])
        decision = scheduler(
            h(tti) if callable(h) else h,
            NOISE,
            backlog=[sum(bits for _, bits in queue) for queue in queues],
            deadline=None if budget is None else budget - age,
        )
        assert not decision.bs_power[decision.bs_sleep > 0].any()
        for queue, room in zip(queues, decision.bits[0], strict=True):
            while queue and room >= queue[0][1]:
                room -= queue.popleft()[1]
            if queue:
                queue[0][1] -= room
        decisions.append(decision)
        waits.append(age.max())
    power, depth = (np.array([vars(d)[x][0] for d in decisions]) for x in ("bs_power", "bs_sleep"))
    return SimpleNamespace(decisions=decisions, power=power, depth=depth, wait=max(waits))


def steady(ttis, *rates):
    return np.tile(rates, (ttis, 1))


def gaps(power):
    return set(np.diff(np.flatnonzero(power)))


def test_a_trickle_is_sent_two_ttis_before_its_deadline():
    result = run(LONE, steady(60, 10), budget=12)
    assert (gaps(result.power), result.wait) == ({11}, 10)
    assert (result.decisions[3].deferred == Deferral.HELD).all()


@pytest.mark.parametrize(("budget", "wait"), [(7, 5), (8, 0), (15, 5)])
def test_a_burst_leaves_time_for_a_repeat_where_the_deadline_allows_one(budget, wait):
    assert run(LONE, steady(30, 10), budget, round_trip_ttis=8).wait == wait


@pytest.mark.parametrize("bits", [0, 0.01])
def test_a_point_wakes_every_20_ms_to_synchronise_and_sends_its_bits_then(bits):
    result = run(LONE, steady(80, bits), budget=100, power_model=SYNCING)
    assert np.flatnonzero(result.depth == 0).tolist() == [19, 39, 59, 79]
    assert np.flatnonzero(result.power).tolist() == ([19, 39, 59, 79] if bits else [])
    drawn = SYNCING.drawn_w(result.power, result.depth)
    assert drawn.mean() == pytest.approx((110 + 19 * 25 + 90) / 20, rel=1e-3)


def test_a_burst_goes_once_it_fills_a_tti():
    result = run(LONE, steady(40, FULL_TTI / 5.5), budget=1000)
    assert gaps(result.power) == {5}


def test_without_a_deadline_nothing_is_held_and_nobody_sleeps_deeply():
    result = run(PAIR, steady(60, 10, 10), budget=None, power_model=TR)
    assert result.wait == 0
    assert not result.depth.any()
    assert ((result.power > 0).sum(axis=1) == 1).all()


def test_light_sleep_between_bursts_draws_its_closed_form():
    result = run(LONE, steady(81, 10), budget=21, power_model=TR)
    start = np.flatnonzero(result.power)[0]
    drawn = TR.drawn_w(result.power, result.depth)[start : start + 60]
    # Of 20 TTIs one sends. The other 19 are one light sleep.
    assert drawn.mean() == pytest.approx((110 + 19 * 25 + 90) / 20, rel=1e-3)


@pytest.mark.parametrize(("budget", "depth", "waking"), [(5, 0, 0), (30, 1, 3), (80, 2, 25)])
def test_an_idle_point_sleeps_as_deeply_as_a_new_bit_can_wait_for(budget, depth, waking):
    arrivals = steady(130, 0.0)
    arrivals[100] = 3 * FULL_TTI
    result = run(LONE, arrivals, budget, power_model=TR, round_trip_ttis=1)
    assert result.depth[99, 0] == depth
    assert np.flatnonzero(result.power)[0] == 100 + waking


def test_a_sleep_lasts_its_whole_transition():
    arrivals = steady(70, 0.0)
    arrivals[10] = 3 * FULL_TTI
    result = run(LONE, arrivals, 80, power_model=TR, round_trip_ttis=1)
    assert np.flatnonzero(result.power)[0] == np.flatnonzero(result.depth == 2)[0] + 50


def test_a_point_stays_within_reach_of_a_repeat():
    result = run(LONE, steady(190, 10), budget=80, power_model=TR, round_trip_ttis=8)
    first = np.flatnonzero(result.power)[0]
    assert result.depth[first + 1 : first + 8].max() == 1
    assert result.depth[first + 8] == 2


@pytest.mark.parametrize(("scheme", "points"), [("dps", 1), ("jt", 1), ("cscb-rsrp", 2)])
def test_only_point_selection_lets_a_point_sleep_for_good(scheme, points):
    result = run(
        PAIR, steady(120, 10, 10), budget=30, power_model=TR, round_trip_ttis=1, scheme=scheme
    )
    assert result.power.any(axis=0).sum() == points
    assert (result.depth[-30:] == 2).all(axis=0).sum() == 2 - points
    assert result.wait <= 30


def test_a_users_only_point_stays_active():
    h = PAIR.copy()
    h[0, 0, 0, 1] = h[0, 1, 0, 0] = 0
    result = run(h, steady(120, 10, 10), budget=30, power_model=TR)
    assert result.power[-30:].any(axis=0).all()
    assert result.wait <= 30


def test_rising_load_wakes_a_point_from_deep_sleep_in_time():
    h = on_grid(1e-5 * np.array([[[1], [0.03]], [[0.03], [1]]]))
    rate = np.concatenate([np.full(100, 10), np.linspace(10, 0.6 * FULL_TTI, 100)])
    rate = np.append(rate, np.full(60, rate[-1]))
    result = run(h, np.column_stack([rate, rate]), budget=30, round_trip_ttis=1, power_model=TR)
    assert result.depth[99].max() == 2
    assert result.power[-10:].any(axis=0).all()
    assert result.wait <= 30


def test_a_user_keeps_its_point_until_the_next_has_woken():
    def h(tti):
        return PAIR[:, :1] if tti < 100 else PAIR[:, :1, :, ::-1]

    result = run(
        h, steady(170, 10), budget=30, power_model=TR, round_trip_ttis=1, scheme="cscb-channel"
    )
    assert result.depth[99, 1] == 2
    assert result.power[-30:].any(axis=0).tolist() == [False, True]
    assert result.wait <= 30


def test_a_user_out_of_reach_does_not_end_the_others_bursts():
    h = PAIR[:, :, :, :1] * np.array([1, 1e-6])[:, None, None, None, None, None]
    assert gaps(run(h, steady(80, 10, 10), budget=12).power[20:]) == {11}


def test_a_repeat_waits_within_its_deadline():
    scheduler = Scheduler(**OPTIONS)
    repeat = {"backlog": 0, "retransmit_mcs": 5, "retransmit_size": 3}
    sent = [scheduler(LONE, NOISE, deadline=d, **repeat).retransmission.item() for d in (4, 3, 2)]
    assert sent == [False, False, True]


def test_the_point_with_the_lower_slope_serves():
    h = on_grid(np.full((1, 2, 1), 1e-7))
    for cheap in (0, 1):
        models = [PowerModel(1, 2 if point == cheap else 8, 1) for point in (0, 1)]
        assert run(h, steady(3, 100), None, power_model=models).power[-1].argmax() == cheap


def test_points_at_full_power_hold_nothing():
    assert run(PAIR, steady(5, 10, 10), budget=30, scheme="single-user").power.all()


@pytest.mark.parametrize(
    "options",
    [
        {"clusters": by_site(2), "exchange": "prices"},
        {"clusters": by_site(2), "scheme": "jt"},
        {"max_streams": 2},
        {"raise_targets": True},
        {"rate_table": None, "sinr_target_db": 5},
    ],
    ids=lambda options: ",".join(options),
)
def test_a_network_meets_its_deadlines_and_mostly_sleeps(options):
    h = cellular(0, sites=2, users=10, samples=12, ut_antennas=2)
    result = run(h, steady(50, *[40] * 10), budget=15, power_model=TR, **options)
    assert result.wait <= 15
    assert (result.power > 0).mean() < 0.2
    assert (result.depth > 0).mean() > 0.5
    if "max_streams" not in options:
        for decision in result.decisions:
            assert point_power(h, decision, 3) == pytest.approx(decision.bs_power, rel=1e-9, abs=0)


class EqualWeights(BeforeSleep):
    def __call__(self, seen):
        return Assignment(weight=np.ones(seen.num_ut))


@pytest.mark.parametrize("scheme", ["dps", EqualWeights()])
def test_a_sleeping_point_says_when_it_could_send(scheme):
    scheduler = Scheduler(**OPTIONS | {"power_model": TR, "round_trip_ttis": 1, "scheme": scheme})
    scheduler(LONE, NOISE, backlog=0, deadline=80)
    assert scheduler.ready_in.tolist() == [[49]]


def test_batch_entries_sleep_apart():
    scheduler, h = Scheduler(**OPTIONS), np.concatenate([LONE, LONE])
    decision = scheduler(h, NOISE, backlog=10, deadline=[[0], [20]])
    assert (decision.size > 0).ravel().tolist() == [True, False]


def test_a_full_buffer_is_served_in_every_tti():
    scheduler = Scheduler(**OPTIONS, raise_targets=True)
    assert all(scheduler(PAIR, NOISE, deadline=np.inf).size.all() for _ in range(5))


def test_the_models_must_match_the_points():
    with pytest.raises(InputError, match="3 models, but h_freq has 2 points"):
        Scheduler(objective="energy", power_model=["macro"] * 3)(PAIR, NOISE)


def test_codebook_reports_are_bundled_too():
    reports = Scheduler(**OPTIONS).feedback(PAIR, NOISE, (abs(PAIR) ** 2).mean(axis=(2, 4, 5, 6)))
    result = run(reports, steady(60, 10, 10), budget=12)
    assert (gaps(result.power.sum(axis=1)), result.wait) == ({11}, 10)
