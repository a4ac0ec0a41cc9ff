"""The codebooks, and reports against a search that follows the receiver sample by sample."""

from dataclasses import replace

import numpy as np
import pytest
from cellular import gaussian, on_grid

from dps_rrm.errors import InputError
from dps_rrm.feedback.codebook import CQI_TABLES, bases, least_sinr
from dps_rrm.scheduler import Scheduler

CQI_EFFICIENCY, CQI_SINR = CQI_TABLES[64], least_sinr(CQI_TABLES[64])


def unit_density(subcarriers, **options):
    """Each point has 1 W for a subcarrier."""
    return Scheduler(30 + 10 * np.log10(subcarriers), **options)


@pytest.mark.parametrize(("ports", "rank"), [(2, 1), (2, 2), (4, 1), (4, 2), (4, 3), (4, 4)])
def test_precoders_are_orthogonal_and_load_all_ports_alike(ports, rank):
    basis = bases(ports, rank)
    np.testing.assert_allclose(basis.conj().mT @ basis - np.eye(ports), 0, atol=1e-15)
    np.testing.assert_allclose(abs(basis) ** 2, 1 / ports, rtol=1e-14)


def test_the_first_eight_beams_steer_a_linear_array():
    eighths = np.array([0, 2, 4, 6, 1, 3, 5, 7])[:, None] * np.arange(4)
    np.testing.assert_allclose(bases(4, 1)[:8, :, 0], np.exp(2j * np.pi * eighths / 8) / 2, 1e-14)


def test_twelve_beams_steer_both_polarisations_alike_in_sionnas_order():
    halves = bases(4, 1)[:, :, 0].reshape(16, 2, 2)
    assert np.flatnonzero(abs(np.linalg.det(halves)) < 1e-12).tolist() == list(range(12))


@pytest.mark.sionna
def test_cqi_thresholds_lie_near_sionnas_for_the_same_rate():
    from dps_rrm.sionna import rate_table

    table = rate_table(720)
    covered = table.bits_per_re[0] <= CQI_EFFICIENCY
    needed_db = np.interp(CQI_EFFICIENCY[covered], table.bits_per_re, table.sinr_db)
    assert covered.sum() >= 11
    np.testing.assert_allclose(10 * np.log10(CQI_SINR[covered]), needed_db, atol=1.5)


def searched(h, point, silent, ports, rank):
    """The least mean square error of one user's subband, ``[ut_ant, bs, ant, sample]``."""
    others = [q for q in range(h.shape[1]) if q != point and q not in silent]
    noise = np.eye(len(h)) + sum(
        np.einsum("rak,oak->ro", h[:, q], h[:, q].conj()) / h.shape[-1] / ports[q] for q in others
    )
    errors = []
    for basis in bases(ports[point], rank):
        g = np.moveaxis(h[:, point, : ports[point]], -1, 0) @ basis[:, :rank] / rank**0.5
        decoded = g.conj().mT @ np.linalg.solve(g @ g.conj().mT + noise, g)
        errors.append(1 - np.einsum("kll->", decoded).real / len(g) / rank)
    pmi = np.flatnonzero(np.array(errors) < min(errors) * (1 + 1e-10))[0]
    return pmi, np.sum(CQI_SINR[1:] <= 1 / errors[pmi] - 1)


@pytest.mark.parametrize("receivers", [1, 2, 4])
def test_reports_are_those_of_an_exhaustive_search(receivers):
    rng, ports = np.random.default_rng(receivers), [4, 2, 4, 4]
    gain = 10 ** rng.uniform(-1, 3, (6, 4))
    h = gaussian(rng, 6, receivers, 4, 4, 1) + 0.3 * gaussian(rng, 6, receivers, 4, 4, 6)
    h *= np.sqrt(gain)[:, None, :, None, None]
    h[:, :, 1, 2:] = 0
    scheduler = unit_density(6, subband_size=4, max_streams=receivers)
    feedback = scheduler.feedback(h[None, ..., None, :], 1.0, gain)
    assert np.array_equal(feedback.point[0], np.argsort(-gain)[:, :3])
    for user, report in np.ndindex(6, 3):
        *silent, point = feedback.point[0, user, : report + 1]
        found = np.array(
            [
                [searched(part, point, silent, ports, rank) for part in np.split(h[user], [4], -1)]
                for rank in range(1, min(receivers, ports[point]) + 1)
            ]
        )
        best = np.argmax([(n + 1) * CQI_EFFICIENCY[x[:, 1]] @ [4, 2] for n, x in enumerate(found)])
        assert feedback.rank[0, user, report] == best + 1
        assert feedback.pmi[0, user, report].tolist() == found[best, :, 0].tolist()
        assert feedback.cqi[0, user, report].tolist() == found[best, :, 1].tolist()
    assert feedback.rank.max() >= min(receivers, 3)


def test_a_subbands_cqi_is_at_most_one_below_and_two_above_that_of_the_band():
    sinr = 1.01 * CQI_SINR[[5, 8, 9, 10, 14]]
    h = np.sqrt(sinr / 2) * np.ones((1, 1, 1, 1, 2, 1, 1))
    band = np.searchsorted(CQI_SINR, 1 / np.mean(1 / (1 + sinr)) - 1) - 1
    assert band == 8
    assert unit_density(5, subband_size=1).feedback(h, 1.0, 1.0).cqi.ravel().tolist() == [
        7,
        8,
        9,
        10,
        10,
    ]


def test_users_report_on_their_own_cluster_with_its_bias_and_pay_for_each_report():
    h = np.ones((1, 1, 2, 5, 4, 1, 8))
    h[:, :, :, 1, 2:] = 0
    options = {"clusters": [[0, 1, 4], [2, 3]], "bias_db": [0, 10, 0, 0, 0], "max_streams": 2}
    scheduler = unit_density(8, subband_size=3, **options)
    feedback = scheduler.feedback(h, 1.0, [2, 1, 5, 4, 1], candidates=[1, 1, 1, 1, 0])
    assert feedback.point.tolist() == [[[1, 0, -1]]]
    assert feedback.bits.tolist() == [[[1 + 4 + 3 * (2 + 2), 1 + 4 + 3 * (4 + 2), 0]]]


@pytest.mark.parametrize("ports", [2, 4])
def test_covariances_are_the_channels_mean_given_its_report(ports):
    h = gaussian(np.random.default_rng(0), 20_000, 1, ports)
    h *= np.sqrt(5 / np.mean(abs(h) ** 2))
    feedback = unit_density(1).feedback(on_grid(h, 1), 1.0, 5.0)
    covariance = feedback.covariance(1.0)[0, :, 0, 0, 0]
    beam = feedback.precoder[0, :, 0, 0, 0]
    along = np.einsum("um,umn,un->u", beam.conj(), covariance, beam).real
    true = abs(np.sum(h[:, 0] * beam, axis=-1)) ** 2
    inside = (feedback.cqi.ravel() > 0) & (feedback.cqi.ravel() < 15)
    assert abs(10 * np.log10(along / true)[inside]).max() < 1.2
    assert along.mean() == pytest.approx(true.mean(), rel=0.03, abs=0)
    beside = np.einsum("umm->u", covariance).real - along
    assert beside.mean() == pytest.approx(5 * ports - true.mean(), rel=0.05, abs=0)
    forgotten = feedback.covariance(1.0, csi_correlation=0.0)[0, :, 0, 0, 0]
    np.testing.assert_allclose(forgotten - 5 * np.eye(ports), 0, atol=1e-12)


@pytest.mark.parametrize("gain", [1e-4, 1e5])
def test_beyond_the_cqis_range_long_term_power_decides(gain):
    h = gaussian(np.random.default_rng(0), 500, 1, 4)
    h *= np.sqrt(gain / np.mean(abs(h) ** 2))
    feedback = unit_density(1).feedback(on_grid(h, 1), 1.0, gain)
    assert set(feedback.cqi.flat) == {15 * (gain > 1)}
    assert np.einsum("...mm", feedback.covariance(1.0)).real == pytest.approx(4 * gain, rel=0.05)


def test_bad_input_is_refused_with_its_cause():
    scheduler, h = Scheduler(), np.ones((1, 1, 1, 1, 4, 1, 12))
    for antennas in (1, 3, 8):
        with pytest.raises(InputError, match=f"{antennas} antennas a point.*2 or 4"):
            scheduler.feedback(np.ones((1, 1, 1, 1, antennas, 1, 12)), 1.0, 1.0)
    with pytest.raises(InputError, match="h_freq holds"):
        scheduler.feedback(h * np.nan, 1.0, 1.0)
    with pytest.raises(InputError, match="1 to 3"):
        scheduler.feedback(h, 1.0, 1.0, points=4)
    feedback = scheduler.feedback(h, 1.0, 1.0)
    for name, value in (("cqi", 16), ("pmi", 16), ("rank", 2), ("point", 1)):
        with pytest.raises(InputError, match=f"feedback.{name} holds {value}"):
            replace(feedback, **{name: np.full_like(getattr(feedback, name), value)})
    with pytest.raises(InputError, match="no phases between points"):
        Scheduler(scheme="jt")(feedback, 1.0)
    with pytest.raises(InputError, match="subband_size=12"):
        Scheduler(subband_size=6)(feedback, 1.0)
