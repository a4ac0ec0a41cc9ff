"""Studies on LTE's and NR's reports."""

import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from dps_rrm.campaign.cautions import case_cautions
from dps_rrm.errors import InputError
from dps_rrm.feedback import TypeI, TypeII
from dps_rrm.feedback.codebook import bases
from dps_rrm.link.outer_loop import OuterLoop
from dps_rrm.scenario.file import load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scheduler import Assignment, Scheduler
from dps_rrm.simulation.csi import Reports
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.drop import Drop, simulate_drop
from dps_rrm.simulation.kpis import drop_kpis
from dps_rrm.simulation.terminals import Terminals
from dps_rrm.simulation.transmitters import rates_of, scheduler_of

pytestmark = pytest.mark.sionna


def small(number, **keys):
    path = Path(__file__).parents[2] / "scenarios" / f"lte-comp-{number}.toml"
    scenario = tomllib.loads(path.read_text("utf-8")) | keys
    scenario["network"]["sites"], scenario["carrier"] = 1, {"prbs": 12}
    scenario["users"]["per_sector"] = 4
    return Scenario(**scenario)


def first_reports(scenario):
    deployment = deploy(scenario, 1, 1)
    report = Reports(scenario.csi, deployment, 1).at(0, deployment.channel.at(0))
    terminals = Terminals(scenario, deployment, scheduler_of(scenario, deployment, "dps").scheduler)
    return deployment, terminals.csi(0, report, np.ones(len(deployment.users), bool))


def replay(tmp_path, h, feedback):
    np.save(tmp_path / "h.npy", h)
    return Scenario(
        ttis=12,
        warmup_ttis=0,
        schemes=["dps", "single-user"],
        channel={"model": "file", "file": str(tmp_path / "h.npy")},
        network={"cross_polarized": True},
        carrier={"prbs": 12},
        csi={"feedback": feedback},
        traffic={"model": "full_buffer"},
        link={"round_trip_ms": 16},
        coordination={"clusters": "network"},
    )


def kpis_and_steered_bler(scenario):
    """The outer loop steers the first transmissions, except those decoded at the highest MCS."""
    drop, counts, add = Drop(scenario, 0, {}), [], OuterLoop.add

    def count(loop, blocks, ack):
        first, at_top = blocks["sent"] == 1, ack & (blocks["mcs"] == rates_of(scenario).mcs[-1])
        counts.append([(first & ~ack).sum(axis=(0, 2)), (first & ~at_top).sum(axis=(0, 2))])
        add(loop, blocks, ack)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(OuterLoop, "add", count)
        for _ in range(scenario.warmup_ttis + scenario.ttis):
            drop.finish_tti(drop.begin_tti())
    return drop_kpis(drop.tables()), np.divide(*np.sum(counts[scenario.warmup_ttis :], axis=0))


def test_the_outer_loop_holds_the_bler_target():
    schemes = ["dps", "su-dps", "single-user"]
    keys = {"ttis": 300, "warmup_ttis": 200, "link": {"max_qam": 256}}
    keys["coordination"] = {"candidate_window_db": 200}
    kpis, bler = kpis_and_steered_bler(small(1, schemes=schemes, **keys))
    np.testing.assert_allclose(bler, 0.1, atol=0.025)
    report = 1 + 4 + 2 * (4 + 2)
    np.testing.assert_allclose(kpis["feedback_bps"], np.array([3, 4, 1]) * report / 5e-3)


@pytest.mark.parametrize("feedback", ["type1", "type2", "srs"])
def test_the_outer_loop_holds_the_bler_target_on_a_large_array(feedback):
    scenario = Scenario(
        ttis=300,
        warmup_ttis=300,
        schemes=["cscb-rsrp"],
        network={"sites": 1, "antennas": 8, "antenna_rows": 2, "cross_polarized": True},
        users={"per_sector": 4, "antennas": 2, "max_streams": 2},
        carrier={"prbs": 6},
        csi={"feedback": feedback, "period_ms": 5, "delay_ms": 4},
        traffic={"model": "full_buffer"},
        link={"max_qam": 256},
    )
    kpis, bler = kpis_and_steered_bler(scenario)
    assert bler.item() == pytest.approx(0.1, abs=0.04)
    assert (kpis["feedback_bps"].item() > 0) == (feedback != "srs")


@pytest.mark.parametrize("node", [TypeII(2, 1, 2, 4, max_qam=256), TypeI(1, max_qam=256)])
def test_nodes_get_the_codebook_of_their_own_array(node):
    network = {"sites": 1, "antennas": 16, "antenna_rows": 2, "cross_polarized": True}
    scenario = Scenario(
        network=network,
        nodes={"per_sector": 1, "antennas": node.ports},
        users={"per_sector": 1},
        carrier={"prbs": 6},
        csi={"feedback": "type2", "beams": 3, "phases": 4},
        link={"max_qam": 256},
    )
    sector = TypeII(4, 2, 3, 4, max_qam=256)
    assert first_reports(scenario)[1].codebooks == (sector,) * 3 + (node,) * 3


def test_the_first_report_is_on_the_serving_cell_even_if_another_is_stronger():
    scenario = Scenario(
        network={"sites": 1},
        users={"per_sector": 10},
        carrier={"prbs": 6},
        csi={"feedback": "codebook", "points": 1},
        handover={"model": "a3", "offset_db": 10},
    )
    deployment, feedback = first_reports(scenario)
    cell = deployment.serving_at(0).cell
    assert (cell != deployment.gain_at(0).argmax(axis=1)).any()
    np.testing.assert_array_equal(feedback.point[0, :, 0], cell)


@pytest.mark.parametrize("number", [2, 4])
def test_the_lte_scenarios_run_and_jt_repeats_dps_on_reports(number):
    scenario = small(number, ttis=10, warmup_ttis=0, schemes=["dps", "jt", "su-dps", "ncjt"])
    kpis = drop_kpis(simulate_drop(scenario, 0)).set_index("scheme")
    assert (kpis["throughput_mbps"] > 0).all()
    assert kpis.loc["jt"].equals(kpis.loc["dps"])
    keys = {"csi.feedback": "codebook", "schemes": ["jt"], "traffic.model": "full_buffer"}
    assert "repeats dps" in next(case_cautions(keys | {"ttis": 200}, None, 1, 1))


@pytest.mark.parametrize("feedback", ["codebook", "type1", "type2", "explicit"])
def test_the_network_cannot_tell_apart_channels_with_the_same_reports(
    feedback, tmp_path, monkeypatch
):
    """Each link has the same gain along its precoder, but its remainder is turned around."""
    rng, decisions, call = np.random.default_rng(0), defaultdict(list), Scheduler.__call__

    def watched(scheduler, *args, **inputs):
        decision = call(scheduler, *args, **inputs)
        decisions[scheduler.scheme].append(decision.stream_precoder.ravel())
        return decision

    monkeypatch.setattr(Scheduler, "__call__", watched)
    # Entries of ±1 and ±j, and powers of two, keep the long-term gains equal to the last bit.
    beams = bases(4, 1)[rng.integers(4, size=(1, 6, 3)), :, 0].conj()
    beams *= 2.0 ** rng.integers(-23, -19, (1, 6, 3, 1))
    for turn in (1j, -1j):
        h = beams * (1 + (1 + turn) * np.array([1, 1, -1, -1]) / 16)
        simulate_drop(replay(tmp_path, h, feedback), 0)
    first, second = np.hstack([np.reshape(own, (2, -1)) for own in decisions.values()])
    assert first.any()
    assert np.array_equal(first, second) == (feedback != "explicit")


def test_terminals_beside_an_idle_point_report_the_rank_of_an_empty_network(tmp_path):
    """The user hears both points alike, and only the first has anyone to serve."""
    h = 1e-6 * np.eye(2)[None, :, None] * np.array([1, 0.9])[:, None]
    np.save(tmp_path / "h.npy", h)
    scenario = Scenario(
        schemes=["single-user"],
        channel={"model": "file", "file": str(tmp_path / "h.npy"), "axes": "ut,ut_ant,bs,ant"},
        users={"max_streams": 2},
        carrier={"prbs": 6},
        csi={"feedback": "codebook", "delay_ms": 4, "period_ms": 5},
        traffic={"model": "full_buffer"},
        coordination={"clusters": "network"},
    )
    drop = Drop(scenario, 0, {})
    grants = [drop.finish_tti(drop.begin_tti())[0] for _ in range(30)]
    # The measurement of TTI 5 is the first after anything was sent, and it arrives in TTI 9.
    assert {grant.mcs.item() for grant in grants[:9]} == {grants[0].mcs.item()}
    assert grants[9].bits > 4 * grants[8].bits
    assert (grants[-1].size, grants[-1].mcs) == (12, 28)


def test_a_scheme_does_not_depend_on_whom_another_asks_for_reports():
    def files(schemes, feedback):
        traffic = {"model": "ftp", "file_mb": 0.01, "files_per_s": 30}
        scenario = small(1, schemes=schemes, traffic=traffic, ttis=40, warmup_ttis=0)
        scenario = load_scenario(scenario, {"csi.feedback": feedback})
        everyone = {"idle": lambda seen: Assignment(np.full((2, 12), -1))}
        tables = [simulate_drop(scenario, 0, schemes=own)["packets"] for own in ({}, everyone)]
        return [table[table.scheme == schemes[0]].delay_ms.tolist() for table in tables]

    for scheme, feedback in (("su-dps", "codebook"), ("dps", "explicit")):
        alone, beside = files([scheme], feedback)
        assert alone == beside != []


def test_other_antenna_counts_are_refused(tmp_path):
    for keys in ({"network": {"antennas": 8}}, {"nodes": {"per_sector": 1, "antennas": 1}}):
        with pytest.raises(ValueError, match=rf"{next(iter(keys))}.antennas is \d.*2 or 4"):
            Scenario(csi={"feedback": "codebook"}, **keys)
    with pytest.raises(InputError, match=r"point 0 of channel.file has 3 antennas"):
        simulate_drop(replay(tmp_path, np.full((1, 2, 2, 3), 1e-6), "codebook"), 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cross_polarized": False}, "set network.cross_polarized = true"),
        ({"antennas": 64, "antenna_rows": 4}, "has 32 antennas with network.antenna_rows = 4"),
        ({"antennas": 16, "antenna_rows": 4}, "has 16 antennas with network.antenna_rows = 2"),
        ({"antennas": 2}, "Type II needs at least 4"),
        ({"antennas": 4}, "csi.beams is 3, but Type II has 2 beams"),
        ({"antennas": 8}, "nodes.antennas is 10, for which NR has no codebook.* has 8 antennas"),
    ],
)
def test_an_array_without_an_nr_codebook_is_told_the_nearest_with_one(keys, message):
    nodes = {"per_sector": int("nodes" in message), "antennas": 10}
    with pytest.raises(ValueError, match=message):
        Scenario(
            csi={"feedback": "type2", "beams": 3},
            network={"cross_polarized": True} | keys,
            nodes=nodes,
        )
