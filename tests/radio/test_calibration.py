import pytest

from benchmarks.calibration import REFERENCE, percentiles

pytestmark = pytest.mark.sionna


def test_medians_are_within_sampling_error_of_the_companies_range():
    ours = percentiles("umi", drops=2, users_per_sector=4)
    for quantity, sampling_error_db in [("coupling_gain_db", 1.5), ("geometry_sinr_db", 0.5)]:
        reported = REFERENCE["UMi-6GHz"][quantity]
        low, high = reported["min"][2] - sampling_error_db, reported["max"][2] + sampling_error_db
        assert low < ours[quantity]["direct path"][2] < high
