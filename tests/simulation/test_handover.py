"""Event A3 against closed forms, and what it does to a study."""

import numpy as np
import pytest
from scipy.stats import norm

from dps_rrm.errors import InputError
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.handover import Handover
from dps_rrm.simulation.handover import Cells, EventA3, StrongestCell


def cells(level_db, cluster=(0, 0), bias_db=0.0, tti_ms=1, noise_db=-100):
    """``level_db`` gives each link's power at a time in ms."""
    return Cells(
        lambda tti: 10 ** (np.array(level_db(tti * tti_ms), float) / 10),
        np.full(len(cluster), 1e-10),
        np.broadcast_to(bias_db, len(cluster)),
        np.array(cluster),
        noise_w=1e-10 * 10 ** (noise_db / 10),
    )


def a3(level_db, cluster=(0, 0), bias_db=0.0, khz=15, speed=0.0, noise_db=-100, **keys):
    carrier = Carrier(subcarrier_spacing_khz=khz)
    links = cells(level_db, cluster, bias_db, carrier.tti_ms, noise_db)
    return EventA3(Handover(**{"model": "a3"} | keys), carrier, links, seed=1, speed=speed)


def history(rule, ttis):
    """The first user's cells, its TTIs without data, and its lost links and failed handovers."""
    states = [rule.at(tti) for tti in range(ttis)]
    silent = [tti for tti, state in enumerate(states) if state.interrupted[0]]
    failures = (states[-1].failures - states[0].failures)[:, 0].tolist()
    return [state.cell[0] for state in states], silent, failures


def crossing(ms):
    """Point 1 gains 5 dB a second on point 0, and passes it at 0.1 s."""
    return [[0, np.clip(5e-3 * (ms - 100), -30, 30)]]


@pytest.mark.parametrize("khz", [15, 30])
@pytest.mark.parametrize(
    ("model", "offset_db", "trigger_ms", "k"),
    [("set1", 3, 480, 4), ("set2", 3, 160, 4), ("a3", 2, 160, 1), ("set4", 1, 80, 1)],
)
def test_a_handover_comes_as_late_as_its_parts_add_up_to(model, offset_db, trigger_ms, k, khz):
    rule, per_ms = a3(crossing, model=model, error_db=0, khz=khz, qout_db=-80), khz // 15
    states = [rule.at(tti) for tti in range(1700 * per_ms)]
    start = [state.cell[0] for state in states].index(1)
    # On a ramp, the mean of five samples lags by two, and a filter that keeps r by r / (1 - r).
    kept = (1 - 2 ** (-k / 4)) ** (40 / 200)
    entered_ms = 100 + offset_db / 5e-3 + 40 * (2 + kept / (1 - kept))
    assert start / per_ms == 40 * np.ceil(entered_ms / 40) + trigger_ms + 50
    interrupted = np.flatnonzero([state.interrupted[0] for state in states])
    assert interrupted.tolist() == list(range(start, start + 40 * per_ms))


@pytest.mark.parametrize(("lasts_ms", "hands_over"), [(200, False), (400, True)])
def test_a_lead_must_last_for_the_time_to_trigger(lasts_ms, hands_over):
    def burst(ms):
        return [[0, 10 if 0 <= ms < lasts_ms else -10]]

    rule = a3(burst, error_db=0, filter_k=0, time_to_trigger_ms=240, qout_db=-80)
    assert any(rule.at(tti).cell[0] for tti in range(0, 1000, 10)) == hands_over


@pytest.mark.parametrize("model", ["a3", "ideal"])
def test_standing_users_are_spread_evenly_over_the_cells_within_the_margin(model):
    links = lambda ms: [[-2.9, -6, -3.1]] * 2000, (0, 0, 0), (0, 6, 0)
    rule = a3(*links, offset_db=3, error_db=0)
    if model == "ideal":
        rule = StrongestCell(Handover(margin_db=3), cells(*links), seed=1)
    cell = rule.at(0).cell
    assert np.bincount(cell, minlength=3) / 2000 == pytest.approx([0.5, 0.5, 0], rel=0.08, abs=0)
    assert (rule.at(2000).cell == cell).all()


def test_a_measurement_has_the_stated_error():
    rule = a3(lambda ms: [[0, -20, -21]] * 4000, (0, 1, 1), filter_k=0, error_db=1.5)
    rsrp = rule.at(0).rsrp
    wrong_order = np.mean(rsrp[:, 2] > rsrp[:, 1])
    assert wrong_order == pytest.approx(norm.sf(1 / (1.5 * 2**0.5)), rel=0.06, abs=0)


def test_the_scheduler_is_shown_the_measured_powers_whichever_cell_serves():
    level_db = np.random.default_rng(0).uniform(-8, 0, (300, 4))
    cluster, bias_db = np.array([0, 0, 1, 1]), np.array([0, 6, 0, 0])
    serving = a3(lambda ms: level_db, cluster, bias_db, offset_db=4, error_db=0).at(0)
    np.testing.assert_allclose(serving.rsrp, 1e-10 * 10 ** (level_db / 10), rtol=1e-9)
    assert (serving.candidates == (cluster[serving.cell, None] == cluster)).all()
    assert 0.5 < np.mean(serving.cell == (level_db + bias_db).argmax(axis=1)) < 0.95


def corner(ms):
    """Point 1 comes into sight at 400 ms, and is then 12 dB stronger than point 0."""
    return [[0, 12 if ms >= 400 else -12]]


def test_a_user_who_misses_the_command_is_out_of_reach_until_it_has_a_new_link():
    cell, silent, failures = history(a3(corner, error_db=0), 2000)
    assert silent == list(range(400, 400 + 1000 + 200))
    assert (cell.index(1), failures) == (400 + 1000, [1, 1])


def test_any_point_of_a_shared_identity_sends_control():
    cell, silent, failures = history(a3(corner, error_db=0, shared_cell_id=True), 2000)
    assert (cell[-1], silent, failures) == (1, [], [0, 0])
    assert history(a3(corner, (0, 1), error_db=0, shared_cell_id=True), 2000)[2] == [1, 1]


@pytest.mark.parametrize(("later_db", "lost"), [(-5.9, 0), (-6.1, 1)])
def test_t310_starts_under_qout_and_stops_only_above_qin(later_db, lost):
    def fade(ms):
        return [[0 if ms < 200 else -8.1 if ms < 600 else later_db]]

    _, silent, failures = history(a3(fade, (0,), noise_db=0), 2500)
    assert silent == [*range(200, 600), *range(1200, 1200 + 200 * lost)]
    assert failures == [lost, 0]


def test_a_failed_handover_is_tried_again_once_the_cell_is_heard():
    def level_db(ms):
        return [[0, -12 if ms < 400 else 12 if ms < 1000 else 5]]

    cell, silent, failures = history(a3(level_db, error_db=0), 2000)
    start = 1040 + 160 + 50
    assert (cell.index(1), failures) == (start, [0, 1])
    assert silent == [*range(400, 1000), *range(start, start + 40)]


@pytest.mark.parametrize(("cluster", "interrupted_ttis"), [((0, 0), 0), ((0, 1), 40)])
def test_a_shared_cell_identity_spares_the_interruption(cluster, interrupted_ttis):
    rule = a3(crossing, cluster, error_db=0, shared_cell_id=True)
    assert sum(rule.at(tti).interrupted[0] for tti in range(1200)) == interrupted_ttis
    assert rule.at(1200).cell[0] == 1


def test_ttis_can_be_asked_for_in_any_order():
    forwards, backwards = (a3(lambda ms: np.zeros((50, 2)), model="set5") for _ in range(2))
    ttis = [-900, 0, 700, 850, 900]
    cells = [forwards.at(tti).cell.tolist() for tti in ttis]
    assert [backwards.at(tti).cell.tolist() for tti in ttis[::-1]] == cells[::-1]
    assert cells[0] != cells[1]


def test_a_blocked_link_is_left_and_found_again():
    rule = a3(lambda ms: [[-np.inf if 0 <= ms < 2000 else 0, -10], [-np.inf] * 2])
    assert [rule.at(tti).cell[0] for tti in (-1, 1500, 4000)] == [0, 1, 0]


def test_a_fast_user_has_settled_although_it_starts_later():
    def level_db(ms):
        return [[0, 10 if ms > -2500 else -10]]

    assert a3(level_db, speed=33.3, model="set1").at(0).cell[0] == 1


def test_a_set_refuses_keys_that_it_would_ignore():
    with pytest.raises(InputError, match="set1 has its own offset"):
        load_scenario({"handover": {"model": "set1", "offset_db": 5}})
