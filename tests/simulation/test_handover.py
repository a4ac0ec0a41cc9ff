"""Event A3 against closed forms, and what it does to a study."""

import numpy as np
import pytest
from scipy.stats import norm

from dps_rrm.errors import InputError
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.handover import Handover
from dps_rrm.simulation.handover import EventA3


def a3(level_db, cluster=(0, 0), bias_db=0.0, khz=15, speed=0.0, **keys):
    """``level_db`` gives each link's power at a time in ms."""
    carrier, cluster = Carrier(subcarrier_spacing_khz=khz), np.array(cluster)
    return EventA3(
        Handover(**{"model": "a3"} | keys),
        carrier,
        lambda tti: 1e-10 * 10 ** (np.array(level_db(tti * carrier.tti_ms), float) / 10),
        np.broadcast_to(bias_db, len(cluster)),
        cluster,
        seed=1,
        speed=speed,
    )


def crossing(ms):
    """Point 1 gains 5 dB a second on point 0, and passes it at 0.1 s."""
    return [[0, np.clip(5e-3 * (ms - 100), -30, 30)]]


@pytest.mark.parametrize("khz", [15, 30])
@pytest.mark.parametrize(
    ("model", "offset_db", "trigger_ms", "k"),
    [("set1", 3, 480, 4), ("set2", 3, 160, 4), ("a3", 2, 160, 1), ("set4", 1, 80, 1)],
)
def test_a_handover_comes_as_late_as_its_parts_add_up_to(model, offset_db, trigger_ms, k, khz):
    rule, per_ms = a3(crossing, model=model, error_db=0, khz=khz), khz // 15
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

    rule = a3(burst, error_db=0, filter_k=0, time_to_trigger_ms=240)
    assert any(rule.at(tti).cell[0] for tti in range(0, 1000, 10)) == hands_over


def test_standing_users_are_spread_evenly_over_the_cells_within_the_offset():
    rule = a3(lambda ms: [[-2.9, 0, -3.1]] * 2000, (0, 0, 0), offset_db=3, error_db=0)
    cell = rule.at(0).cell
    assert np.bincount(cell, minlength=3) / 2000 == pytest.approx([0.5, 0.5, 0], rel=0.08, abs=0)
    assert (rule.at(2000).cell == cell).all()


def test_a_measurement_has_the_stated_error():
    rule = a3(lambda ms: [[0, -20, -21]] * 4000, (0, 1, 1), filter_k=0, error_db=1.5)
    rsrp = rule.at(0).rsrp
    wrong_order = np.mean(rsrp[:, 2] > rsrp[:, 1])
    assert wrong_order == pytest.approx(norm.sf(1 / (1.5 * 2**0.5)), rel=0.06, abs=0)


def test_the_scheduler_is_shown_the_serving_cell_as_the_strongest_of_its_cluster():
    level_db = np.random.default_rng(0).uniform(-8, 0, (300, 4))
    cluster, bias_db = np.array([0, 0, 1, 1]), np.array([0, 6, 0, 0])
    serving = a3(lambda ms: level_db, cluster, bias_db, offset_db=4).at(0)
    shown = serving.rsrp * 10 ** (bias_db / 10) * serving.candidates
    assert (shown.argmax(axis=1) == serving.cell).all()
    assert (serving.candidates == (cluster[serving.cell, None] == cluster)).all()
    assert 0.7 < np.mean(serving.cell == (level_db + bias_db).argmax(axis=1)) < 0.95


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
    rule = a3(lambda ms: [[-np.inf if 0 <= ms < 1000 else 0, -10], [-np.inf] * 2])
    assert [rule.at(tti).cell[0] for tti in (-1, 500, 2000)] == [0, 1, 0]


def test_a_fast_user_has_settled_although_it_starts_later():
    def level_db(ms):
        return [[0, 10 if ms > -2500 else -10]]

    assert a3(level_db, speed=33.3, model="set1").at(0).cell[0] == 1


def test_a_set_refuses_keys_that_it_would_ignore():
    with pytest.raises(InputError, match="set1 has its own offset"):
        load_scenario({"handover": {"model": "set1", "offset_db": 5}})
