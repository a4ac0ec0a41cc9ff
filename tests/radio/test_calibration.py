from dataclasses import replace

import numpy as np
import pytest

from benchmarks import calibration
from benchmarks.calibration import ALL_RAYS, MMTC_LAYOUT, MMTC_RADIO, REFERENCE
from dps_rrm.radio.channel import Channel
from dps_rrm.radio.topology import Layout, drop_topology

pytestmark = pytest.mark.sionna


def assert_medians_in_range(ours, reported, sampling_errors_db):
    for quantity, error_db in zip(ours, sampling_errors_db, strict=True):
        low, high = (reported[quantity][end][2] for end in ("min", "max"))
        assert low - error_db < ours[quantity][2] < high + error_db


def test_medians_are_within_sampling_error_of_the_companies_range():
    ours = calibration.direct_path("umi", drops=2, users_per_sector=4)
    assert_medians_in_range(ours, REFERENCE["UMi-6GHz"], (1.5, 0.5))


def test_a_studys_gains_meet_the_calibration_over_all_rays_also_after_users_have_moved():
    topology = drop_topology(replace(MMTC_LAYOUT, users_per_sector=4), seed=1)
    channel = Channel(topology, replace(MMTC_RADIO, moving=True), seed=1)
    tti = -10_050  # Halfway between two waypoints, 335 m from the drop.
    moved, standing = channel.gain_at(tti), Channel(channel.topology_at(tti), MMTC_RADIO, 1).gain
    for gain in (moved, standing):
        ours = calibration.percentiles([gain], calibration.MMTC_NOISE_DB)
        assert_medians_in_range(ours, ALL_RAYS["UMa-mMTC-500m"], (2, 1))

    # All links together have far less sampling error, and show that each gain is its place's.
    moved_db, standing_db = 10 * np.log10([moved, standing])
    # The soft line of sight adds to weak links only.
    lift_db = np.subtract(*np.percentile([moved_db, standing_db], [50, 99], axis=(1, 2)).T)
    assert 2 < lift_db[0] < 5
    assert abs(lift_db[1]) < 1
    at_start_db = 10 * np.log10(channel.gain)
    assert np.std(moved_db - standing_db) < 0.85 * np.std(at_start_db - standing_db)


def test_tilting_costs_vertical_antennas_about_3_db():
    loss_db = calibration.tilting_loss_db(False, Layout(sites=1, users_per_sector=40))
    assert loss_db.mean() == pytest.approx(3, rel=0.25, abs=0)
