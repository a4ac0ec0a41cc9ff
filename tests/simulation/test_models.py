"""CSI, clusters, replay and KPIs, each against a closed form."""

import numpy as np
import pandas as pd
import pytest

from dps_rrm.errors import InputError
from dps_rrm.radio.topology import Layout, drop_topology
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.csi import Csi
from dps_rrm.scenario.sections.service import Coordination
from dps_rrm.simulation.clusters import cluster_of_points, members
from dps_rrm.simulation.csi import Reports
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.kpis import drop_kpis


@pytest.fixture
def replay(tmp_path):
    def deployment(h, axes, seed=0, prbs=50, coordination=None, **channel):
        np.save(tmp_path / "h.npy", h)
        channel |= {"model": "file", "file": str(tmp_path / "h.npy"), "axes": axes}
        scenario = Scenario(
            schemes=["dps"],
            warmup_ttis=0,
            channel=channel,
            carrier={"prbs": prbs},
            coordination=coordination or {"clusters": "network"},
        )
        return deploy(scenario, 0, seed)

    return deployment


def numbered(count):
    return np.arange(1.0, count + 1).reshape(count, 1, 1)


def test_a_report_is_used_from_its_delay_until_the_next_arrives(replay):
    deployment = replay(numbered(100), "time,ut,bs", prbs=1)
    reports = Reports(Csi(delay_ms=4, period_ms=5), deployment, seed=0)
    used = [reports.at(t, deployment.channel.at(t)).csi.h.item() - 1 for t in range(8, 16)]
    assert used == [0, 5, 5, 5, 5, 5, 10, 10]


def test_estimation_error_has_the_stated_variance_and_spares_padding(replay):
    h = np.array([[[1e-3, 1e-3], [1e-7, 0]]])
    deployment = replay(h, "ut,bs,ant", prbs=200)
    reports = Reports(Csi(error_db=-10), deployment, seed=0)
    true = deployment.channel.at(0)
    error = np.array([reports.at(tti, true).csi.h - true for tti in range(50)])
    variance = (np.abs(error) ** 2).mean(axis=(0, -1)).reshape(h.shape)
    assert variance == pytest.approx(0.1 * h**2, rel=0.05, abs=0)


def test_replay_holds_each_sample_and_then_starts_again(replay):
    channel = replay(numbered(3), "time,ut,bs", prbs=1, step_ms=2).channel
    assert [channel.at(tti).item() for tti in range(8)] == [1, 1, 2, 2, 3, 3, 1, 1]


def test_replay_stretches_the_files_frequencies_over_the_carrier(replay):
    channel = replay(numbered(3), "freq,ut,bs", prbs=6).channel
    assert channel.at(0).ravel().tolist() == [1, 1, 2, 2, 3, 3]


def test_each_drop_replays_one_batch_entry(replay):
    drops = [replay(numbered(3), "batch,ut,bs", seed, prbs=1) for seed in range(20)]
    assert {drop.channel.at(0).item() for drop in drops} == {1, 2, 3}


def test_replay_measures_how_fast_the_channel_turns(replay):
    angle = np.arange(40) * 2 * np.pi / 40
    h = np.stack([np.cos(angle), np.sin(angle)], axis=-1).reshape(40, 1, 1, 2)
    correlation = replay(h, "time,ut,bs,ant").channel.correlation(5, tti=32)
    assert correlation == pytest.approx(np.cos(angle[5]), rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("h", "keys", "message"),
    [
        (np.zeros((2, 2, 2)), {}, "only zeros"),
        (np.ones((1, 1, 300)), {}, "300 antennas a point"),
        (np.ones((2, 2, 2)), {"clusters": "list", "cluster_list": [[0]]}, "leaves out point 1"),
    ],
)
def test_a_file_that_cannot_be_replayed_is_refused(replay, h, keys, message):
    with pytest.raises(InputError, match=message):
        replay(h, "ut,bs,ant", coordination=keys)


@pytest.mark.parametrize(
    ("clusters", "sizes"),
    [("sector", [2] * 21), ("site", [6] * 7), ("sites", [6, 18, 18]), ("network", [42])],
)
def test_clusters_keep_nodes_with_their_sector(clusters, sizes):
    topology = drop_topology(Layout(users_per_sector=1, nodes_per_sector=1), seed=0)
    cluster = cluster_of_points(Coordination(clusters=clusters), 42, topology)
    assert sorted(map(len, members(cluster))) == sizes
    assert cluster[21:].tolist() == cluster[:21].tolist()


def test_listed_clusters_are_taken_as_given():
    coordination = Coordination(clusters="list", cluster_list=[[1, 3], [0, 2]])
    assert members(cluster_of_points(coordination, 4, None)) == [[1, 3], [0, 2]]


def test_kpis_of_a_drop_worked_out_by_hand():
    totals = {"duration_s": 2, "bandwidth_mhz": 10, "cells": 2}
    bits = {"offered_bits": 10e6, "delivered_bits": 8e6, "dropped_bits": 2e6}
    bits |= {"feedback_bits": 600}
    blocks = {"first_transmissions": 50, "first_failures": 4}
    totals |= {"delay_p99_ms": 20, "handovers": 12, "ping_pongs": 3, "delay_ms": 5}
    totals |= {"link_failures": 3, "failed_handovers": 4}
    users = {
        "active": [True, True, False],
        "counted": True,
        "satisfied": [0, 1, np.nan],
        "packets": [10, 30, 7],
        "lost_packets": [2, 0, 7],
        "throughput_mbps": [1, 3, 0],
        "perceived_mbps": [2, 12, np.nan],
        "outage": [True, False, False],
        "switch_rate_hz": [10, 0, 0],
    }
    points = {"tx_power_w": [1, 2], "consumed_power_w": [100, 300], "load": [0.2, 0.6]}
    points["kind"] = ["macro", "node"]
    tables = {"schemes": [totals | bits | blocks], "users": users, "points": points}
    kpis = drop_kpis({name: pd.DataFrame(t).assign(scheme="dps") for name, t in tables.items()})
    assert kpis.set_index("scheme").loc["dps"].to_dict() == pytest.approx(
        {
            "tx_power_w": 3,
            "macro_utilisation": 0.2,
            "node_utilisation": 0.6,
            "satisfied_share": 0.5,
            "packet_loss": 0.05,
            "link_failure_rate_hz": 0.5,
            "handover_failure_share": 0.25,
            "throughput_mbps": 4,
            "cell_edge_mbps": 1.1,
            "bler": 0.08,
            "outage": 0.5,
            "offered_mbps": 5,
            "spectral_efficiency": 0.2,
            "edge_spectral_efficiency": 0.11,
            "perceived_mbps": 7,
            "edge_perceived_mbps": 2.5,
            "utilisation": 0.4,
            "delay_ms": 5,
            "fairness": 0.8,
            "geometric_mean_mbps": 3**0.5,
            "consumed_power_w": 400,
            "bits_per_joule": 1e4,
            "switch_rate_hz": 5,
            "feedback_bps": 100,
            "delay_p99_ms": 20,
            "handover_rate_hz": 2,
            "ping_pong_share": 0.25,
        }
    )
