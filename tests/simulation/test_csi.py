import numpy as np
import pytest

from dps_rrm.radio.noise import add_noise
from dps_rrm.scenario.schema import Scenario
from dps_rrm.simulation.csi import Reports
from dps_rrm.simulation.deployment import deploy


@pytest.mark.sionna
def test_a_report_tells_how_much_of_each_link_has_lasted_since_it_was_measured():
    scenario = Scenario(
        network={"sites": 1},
        users={"per_sector": 4, "speed_kmh": 30},
        carrier={"prbs": 12},
        csi={"delay_ms": 5, "period_ms": 5},
    )
    deployment = deploy(scenario, 1, 1)
    reports = Reports(scenario.csi, deployment, seed=1)
    overlap = power = 0
    for tti in 5 * np.random.default_rng(0).integers(10**6, size=500) + 2:
        true = deployment.channel.at(tti)
        report = reports.at(tti, true)
        overlap += np.sum(report.csi.h.conj() * true, axis=(2, 4, 5, 6))
        power += np.sum(np.abs(true) ** 2, axis=(2, 4, 5, 6))
    np.testing.assert_allclose(report.correlation, np.abs(overlap) / power, atol=0.12)
    assert report.correlation.shape == (1, 12, 3)


@pytest.mark.sionna
def test_faint_links_keep_their_first_estimate_and_the_others_get_new_errors():
    scenario = Scenario(users={"per_sector": 1}, carrier={"prbs": 12}, csi={"error_db": -10})
    deployment = deploy(scenario, 1, 1)
    reports, channel = Reports(scenario.csi, deployment, seed=1), deployment.channel
    errors = [reports.at(tti, channel.at(tti)).csi.h - channel.at(tti) for tti in (0, 50)]
    kept = (errors[0] == errors[1]).all(axis=(0, 2, 4, 5, 6))
    np.testing.assert_array_equal(kept, channel.faint)
    variance = np.mean(np.abs(errors[1]) ** 2, axis=(0, 2, 4, 5, 6)) / channel.gain
    assert [variance[kept].mean(), variance[~kept].mean()] == pytest.approx([0.1] * 2, rel=0.05)


def test_errors_are_gaussian_and_independent_over_links_antennas_prbs_and_reports():
    h_freq, rng = np.ones((1, 2, 2, 2, 2, 1, 3), np.complex64), np.random.default_rng(0)
    estimates = np.zeros((1000, *h_freq.shape), np.complex64)
    for estimate in estimates:
        add_noise(h_freq, np.ones((2, 2)), rng, np.ones((2, 2), bool), estimate)
    parts = (estimates - 1).reshape(500, -1).view(np.float32)
    np.testing.assert_allclose(2 * np.cov(parts.T), np.eye(192), atol=0.3)
    assert np.mean(parts**4) == pytest.approx(3 / 4, rel=0.02, abs=0)
