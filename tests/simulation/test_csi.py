import numpy as np
import pytest

from dps_rrm.radio.noise import add_noise
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sections.carrier import Carrier
from dps_rrm.scenario.sections.csi import Csi
from dps_rrm.simulation.csi import Reports
from dps_rrm.simulation.deployment import deploy
from dps_rrm.simulation.sounding import sounding_error
from dps_rrm.simulation.terminals import Terminals
from dps_rrm.simulation.transmitters import scheduler_of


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


def test_a_lone_users_sounding_error_is_that_of_its_link_budget():
    loss_db = np.array([[100.0, 120], [140, 150]])
    arguments = Carrier(prbs=10), 10 ** (-loss_db / 10), np.zeros(2, int), np.zeros(2, int)
    # The near user sends -80 + 0.8 × 100 dBm on a PRB, and the far one a tenth of its 23 dBm.
    snr_db = np.array([[0], [13]]) - loss_db - (-174 + 5 + 10 * np.log10(180e3))
    np.testing.assert_allclose(sounding_error(Csi(), *arguments), 10 ** (-(snr_db + 9) / 10))


def test_sounding_interference_is_the_mean_over_the_clusters_choices_of_resources():
    rng, cluster = np.random.default_rng(0), np.array([0, 0, 1])
    gain, cell = 10 ** rng.uniform(-8, -7, (9, 3)), np.array([0, 0, 0, 0, 1, 1, 1, 2, 2])
    csi = Csi(srs_p0_dbm=20, srs_alpha=0, srs_gain_db=0, srs_resources=3)
    heard = np.zeros(gain.shape)
    for _ in range(3000):
        resource = np.append(rng.permutation(7) % 3, rng.permutation(3)[:2])
        heard += ((resource[:, None] == resource) - np.eye(9)) @ gain / 3000
    error = sounding_error(csi, Carrier(prbs=1), gain, cell, cluster)
    np.testing.assert_allclose(error, heard / gain, rtol=0.06)
    gain[0] = 0
    assert np.isfinite(sounding_error(csi, Carrier(), gain, cell, cluster)).all()


@pytest.mark.sionna
def test_a_sounded_estimate_has_the_error_that_the_scheduler_is_told_and_weak_links_more():
    scenario = Scenario(network={"sites": 1}, carrier={"prbs": 100}, csi={"feedback": "srs"})
    deployment = deploy(scenario, 1, 1)
    true, gain = deployment.channel.at(0), deployment.gain_at(0)
    report = Reports(scenario.csi, deployment, seed=1).at(0, true)
    variance = np.mean(abs(report.csi.h - true) ** 2, axis=(0, 2, 4, 5, 6))
    np.testing.assert_allclose(variance / gain, report.error, rtol=0.25)
    np.testing.assert_array_equal(report.error.argsort(), (-gain).argsort())


@pytest.mark.sionna
@pytest.mark.parametrize("feedback", ["explicit", "codebook"])
def test_csi_follows_the_long_term_gain_as_it_stood_at_the_measurement(feedback, monkeypatch):
    csi = {"feedback": feedback, "error_db": -10, "delay_ms": 4, "period_ms": 5, "points": 1}
    scenario = Scenario(network={"sites": 1}, carrier={"prbs": 100}, csi=csi)
    deployment = deploy(scenario, 1, 1)
    channel, first = deployment.channel, deployment.gain_at(0)
    monkeypatch.setattr(channel, "gain_at", lambda tti: np.roll(first, tti, axis=1))
    reports, everyone = Reports(scenario.csi, deployment, 1), np.ones(len(first), bool)
    terminals = Terminals(scenario, deployment, scheduler_of(scenario, deployment, "dps").scheduler)
    for tti, measured in (4, 0), (9, 5), (13, 5):
        known = terminals.csi(tti, reports.at(tti, channel.at(tti)), everyone)
        gain = channel.gain_at(measured)
        if feedback == "codebook":
            np.testing.assert_array_equal(known.point[0, :, 0], gain.argmax(axis=1))
        else:
            variance = np.mean(abs(known.h - channel.at(measured)) ** 2, axis=(0, 2, 4, 5, 6))
            np.testing.assert_allclose(variance, 0.1 * gain, rtol=0.25)
