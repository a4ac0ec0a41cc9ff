import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dps_rrm.campaign.estimates import kpi_means, paired_gains
from dps_rrm.report.tables import with_interval


def drops_table(**schemes):
    rows = [
        {"case": 0, "drop": drop, "scheme": scheme, "power": value}
        for scheme, values in schemes.items()
        for drop, value in enumerate(values)
    ]
    return pd.DataFrame(rows).sample(frac=1, random_state=0)


def gain_of_a(**schemes):
    return paired_gains(drops_table(**schemes), ["power"]).set_index("scheme").loc["a"]


def test_a_mean_has_students_interval():
    values = np.random.default_rng(0).normal(5, 2, 7)
    row = kpi_means(drops_table(a=values), ["power"]).iloc[0]
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (row["mean"] - row["ci95"], row["mean"] + row["ci95"]) == pytest.approx(
        expected, abs=0, rel=1e-9
    )


def test_a_gain_is_paired_within_drops():
    rng = np.random.default_rng(1)
    b = rng.uniform(10, 100, 6)
    a = b - rng.normal(1, 0.1, 6)
    gain = gain_of_a(a=a, b=b)
    interval = gain["difference"] - gain["ci95"], gain["difference"] + gain["ci95"]
    assert interval == pytest.approx(stats.ttest_rel(a, b).confidence_interval(), abs=0, rel=1e-9)
    assert gain["percent"] == pytest.approx(100 * (a.sum() / b.sum() - 1), abs=0, rel=1e-9)


def test_one_drop_gives_no_interval_and_a_zero_baseline_no_percentage():
    gain = gain_of_a(a=[2.0], b=[0.0])
    assert gain["difference"] == 2
    assert np.isnan(gain["ci95"])
    assert np.isnan(gain["percent"])


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [
        (1234.56, np.nan, "1,235"),
        (0.012345, 0.00123, "0.0123 ± 0.0012"),
        (0.001, 12.34, "0.0 ± 12.3"),
        (0.0, 0.0, "0 ± 0"),
        (3.21e-9, np.nan, "3.21e-09"),
        (np.nan, np.nan, "n/a"),
    ],
)
def test_numbers_show_three_digits(value, half_width, text):
    assert with_interval(value, half_width) == text
