from typing import get_args

import numpy as np
import pytest

from dps_rrm.errors import InputError
from dps_rrm.power_model import EARTH, PowerModel
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.network import EarthRow, Network, Nodes
from dps_rrm.simulation.drop import simulate_drop
from dps_rrm.simulation.energy import PARTS, Meter, model_misfit, power_model
from dps_rrm.simulation.kpis import drop_kpis


def test_scenarios_offer_exactly_the_rows():
    assert get_args(get_args(EarthRow)[0]) == tuple(EARTH)


def test_own_numbers_replace_the_models():
    nodes = Nodes(power_model="pico", energy={"sleep_w": 3, "sleep_states": [[1, 20, 0.5]]})
    assert power_model(nodes, 2) == PowerModel(13.6, 4, 3, [(1, 20, 0.5)])
    with pytest.raises(InputError, match=r"In \[nodes.energy\], awake_w"):
        power_model(Nodes(energy={"sleep_w": 500}), 2)


@pytest.mark.parametrize(("keys", "full_w"), [({}, 2 * 6.8 + 4), ({"full_load_w": 30}, 30)])
def test_tr38864_draws_the_rows_or_the_given_watts_at_the_cap(keys, full_w):
    model = power_model(Nodes(energy={"model": "tr38864"} | keys), 2)
    assert model.drawn_w([1, 0]) == pytest.approx([full_w, full_w / 4])


@pytest.mark.parametrize(
    ("points", "chains"),
    [(Network(), 4), (Nodes(power_model="pico"), 2), (Nodes(energy={"awake_w": 99}), 2)],
)
def test_a_row_near_the_points_output_or_own_numbers_pass(points, chains):
    assert model_misfit(points, chains) is None


@pytest.mark.parametrize(
    ("row", "power_dbm", "advice"),
    [("micro", 30, '"pico"'), ("femto", 40, '"micro"'), ("rrh", 60, "No row is nearer")],
)
def test_a_row_far_from_the_points_output_names_the_nearest(row, power_dbm, advice):
    assert advice in model_misfit(Nodes(power_model=row, power_dbm=power_dbm), 2)


@pytest.mark.parametrize(("first", "last"), [(0, 30), (3, 6), (4, 17), (9, 13), (16, 24), (18, 19)])
def test_a_window_is_billed_the_part_of_a_transition_that_falls_in_it(first, last):
    """The point sleeps from TTI 2 to 20 at 1 W. It takes 10 W more for 5 TTIs at each end."""
    drawn = np.array([2] * 2 + [11] * 5 + [1] * 8 + [11] * 5 + [2] * 10)
    meter = Meter(
        Scenario(schemes=["dps"], ttis=last - first), [PowerModel(9, 1, 2, [(1, 10, 0.1)], np.inf)]
    )
    for tti in range(last):
        meter.add(tti - first, np.zeros((1, 1)), np.full((1, 1), int(2 <= tti < 20)))
    meter.close(ready_in=20 - last)
    assert meter.columns()["consumed_power_w"].item() == pytest.approx(drawn[first:last].mean())


@pytest.fixture
def simulate(tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).normal(0, 1e-6, (1, 6, 3, 2, 2)) @ [1, 1j])

    def tables(objective, **keys):
        scenario = Scenario(
            **{"schemes": ["dps", "cscb-rsrp"], "ttis": 135, "warmup_ttis": 60} | keys,
            channel={"model": "file", "file": str(tmp_path / "h.npy")},
            carrier={"prbs": 12},
            link={"sinr_target_db": 25},
            coordination={"clusters": "network", "objective": objective},
        )
        return simulate_drop(scenario, 0)

    return tables


@pytest.mark.sionna
def test_bursts_deliver_the_same_traffic_for_less(simulate):
    tables = {aim: simulate(aim, traffic={"rate_mbps": 0.05}) for aim in ("power", "energy")}
    power, energy = map(drop_kpis, tables.values())
    assert not tables["energy"]["schemes"]["dropped_bits"].any()
    assert energy["throughput_mbps"].tolist() == pytest.approx([0.3, 0.3], rel=0.03)
    assert (energy["consumed_power_w"] < 0.75 * power["consumed_power_w"]).all()

    points, states = tables["energy"]["points"], tables["energy"]["states"]
    awake = (states["state"] == 0).to_numpy().reshape(len(points), -1).mean(axis=1)
    idle = (states["state"] > 0).to_numpy().reshape(len(points), -1)
    syncing = (idle & (np.arange(60, 195) % 20 == 19)).mean(axis=1)
    parts = [150 * (1 - awake) + 110 * syncing, 260 * awake, 4.7 * points["tx_power_w"]]
    assert pytest.approx(np.array(parts)) == points[list(PARTS)].to_numpy().T
    assert points["consumed_power_w"].to_numpy() == pytest.approx(np.sum(parts, axis=0))


@pytest.mark.sionna
def test_files_wait_within_their_budget_while_points_sleep(simulate):
    keys = {"network": {"energy": {"model": "tr38864"}}, "ttis": 300, "schemes": ["dps"]}
    keys["traffic"] = {"model": "ftp", "file_mb": 0.001, "files_per_s": 10, "deadline_ms": 20}
    power, energy = (simulate(aim, **keys) for aim in ("power", "energy"))
    assert drop_kpis(energy)["consumed_power_w"][0] < 0.8 * drop_kpis(power)["consumed_power_w"][0]
    assert energy["files"].query("arrival_tti < 240")["finished"].all()
    assert 0 < energy["files"]["transfer_ms"].median() <= 20


@pytest.mark.sionna
def test_two_windows_are_billed_as_much_as_the_one_that_they_make_up(simulate):
    def joules(start, end):
        keys = {"network": {"energy": {"sleep_states": [[10, 12, 1.0]]}}, "schemes": ["dps"]}
        keys |= {"traffic": {"rate_mbps": 0.02}, "warmup_ttis": start, "ttis": end - start}
        return simulate("energy", **keys)["points"]["consumed_power_w"].to_numpy() * (end - start)

    whole = joules(0, 70)
    for cut in (40, 45, 50, 55, 60):
        assert joules(0, cut) + joules(cut, 70) == pytest.approx(whole, rel=1e-9, abs=0)
