import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dps_rrm.campaign.estimates import kpi_means, paired_gains, percent_interval
from dps_rrm.report.tables import percent_text, with_interval

NO_FILES = pd.DataFrame(columns=["case", "scheme"])


def drops_table(**schemes):
    rows = [
        {"case": 0, "drop": drop, "placement": drop, "scheme": scheme, "power": value}
        for scheme, values in schemes.items()
        for drop, value in enumerate(values)
    ]
    return pd.DataFrame(rows).sample(frac=1, random_state=0)


def gain_of_a(**schemes):
    return paired_gains(drops_table(**schemes), ["power"], NO_FILES).set_index("scheme").loc["a"]


def test_a_mean_has_students_interval():
    values = np.random.default_rng(0).normal(5, 2, 7)
    row = kpi_means(drops_table(a=values), ["power"], NO_FILES).iloc[0]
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
    assert gain[["percent", "percent_low", "percent_high"]].isna().all()


def test_a_drop_that_leaves_either_kpi_undefined_is_left_out_of_a_gain():
    gain = gain_of_a(a=[2, np.nan, 4, 9], b=[1, 5, 2, np.nan])
    columns = ["drops", "percent", "percent_low", "percent_high"]
    assert gain[columns].tolist() == pytest.approx([2, 100, 100, 100], rel=1e-6, abs=0)


@pytest.mark.parametrize("placements", [1, 4])
def test_repeating_a_placement_does_not_narrow_an_interval(placements):
    a, b = np.random.default_rng(2).uniform(1, 2, (2, placements))
    once, again = drops_table(a=a, b=b), drops_table(a=np.tile(a, 5), b=np.tile(b, 5))
    again["placement"] %= placements
    for estimate in kpi_means, paired_gains:
        expected, found = (
            estimate(table.sort_values("scheme"), ["power"], NO_FILES).drop(columns="drops")
            for table in (once, again)
        )
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
        assert found["ci95"].isna().all() == (placements == 1)


def files_of(rng, drops):
    """Log-normal rates, of which a drop and a file share parts, and a gain of 20%."""
    drop = np.repeat(np.arange(drops), rng.poisson(60, drops))
    shared = rng.normal(0, 0.3, drops)[drop] + rng.normal(0, 0.9, len(drop))
    rates = np.exp(shared + rng.normal(0, 0.1**0.5, (2, len(drop)))) * [[1.2], [1]]
    columns = {"case": 0, "drop": np.tile(drop, 2), "placement": np.tile(drop, 2)}
    schemes = np.repeat(["a", "b"], len(drop))
    return pd.DataFrame(columns | {"scheme": schemes, "perceived_mbps": rates.ravel()})


def test_percentiles_are_those_of_all_drops_files_together():
    files = files_of(np.random.default_rng(0), 3)
    rows = kpi_means(drops_table(b=np.ones(3)), [], files)
    rates = files.query("scheme == 'b'")["perceived_mbps"]
    expected = stats.mstats.mquantiles(rates, [0.05, 0.5, 0.95], alphap=1 / 3, betap=1 / 3)
    assert rows["kpi"].tolist() == [f"perceived_p{p}_mbps" for p in (5, 50, 95)]
    assert rows["mean"].tolist() == pytest.approx(expected.tolist(), rel=1e-9, abs=0)


@pytest.mark.parametrize("drops", [3, 20])
def test_the_intervals_of_pooled_percentiles_cover_the_truth(drops):
    rng, cases = np.random.default_rng(0), range(150)
    files = pd.concat(files_of(rng, drops).assign(case=case) for case in cases)
    table = files.drop_duplicates(["case", "drop", "scheme"])
    means = kpi_means(table, [], files).query("scheme == 'b'")
    truth = np.tile(stats.lognorm(1).ppf([0.05, 0.5, 0.95]), len(cases))
    assert 0.88 < (abs(means["mean"] - truth) < means["ci95"]).mean() < 0.99
    gains = paired_gains(table, [], files).query("scheme == 'a'")
    assert 0.88 < ((gains["percent_low"] < 20) & (gains["percent_high"] > 20)).mean() < 0.99


def normal(means, deviations, correlation):
    covariance = np.outer(deviations, deviations) * [[1, correlation], [correlation, 1]]
    return lambda rng, drops: rng.multivariate_normal(means, covariance, drops).T, means


def log_normal(shared, ours, theirs):
    """Powers with a spread that the schemes share and one of their own, in nepers."""
    own, means = np.array([[ours], [theirs]]), np.array([[0.75], [1]])

    def draw(rng, drops):
        z = rng.normal(size=(3, drops))
        return means * np.exp(shared * z[0] + own * z[1:] - own**2 / 2)

    return draw, means.ravel()


KPIS = {
    "throughput": normal([932, 899], [17, 15], 0.9),
    "cell edge": normal([4.9, 2.6], [0.76, 0.57], 0.8),
    "baseline near zero": normal([3.9, 0.7], [0.75, 0.7], 0.2),
    "power": log_normal(0.5, 0.1, 0.1),
    "very skewed power": log_normal(1, 0.2, 0.2),
    "very skewed baseline": log_normal(0.3, 0.1, 1),
}


@pytest.mark.parametrize("drops", [3, 10, 20])
@pytest.mark.parametrize("kpi", KPIS)
def test_the_percents_interval_covers_the_true_gain(kpi, drops):
    draw, (ours, theirs) = KPIS[kpi]
    rng = np.random.default_rng(drops)
    low, high = np.transpose([percent_interval(*draw(rng, drops)) for _ in range(2000)])
    true = 100 * (ours / theirs - 1)
    assert 0.92 < ((low <= true) & (true <= high))[~np.isnan(low)].mean() < 0.99


def test_a_baseline_that_rests_on_one_drop_bounds_no_percent():
    gain = gain_of_a(a=[1.0, 2, 3], b=[0.0, 0, 3])
    assert (
        percent_text(*gain[["percent", "percent_low", "percent_high"]]) == "+100.0% [-100.0, inf]"
    )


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
