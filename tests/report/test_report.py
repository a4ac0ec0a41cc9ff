import base64
import io
import json
import shutil
from html.parser import HTMLParser

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from campaign_cases import STORED, invoke
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import dps_rrm
from dps_rrm.report import panels
from dps_rrm.report.answer import answer_plate
from dps_rrm.report.case_data import CaseData
from dps_rrm.report.figures import overview
from dps_rrm.report.network_map import draw_map
from dps_rrm.report.sweep_curves import sweep_plate

NAME = "<script>x</script> $\\frac$ [/red] :smile: \x1b[2J 東京"
SHOWN_NAME = NAME.replace("\x1b", "\\x1b")
VALUES = ["=1+$\\frac$", "<b>two</b>"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The stored result, with awkward names and its last drop missing."""
    folder = shutil.copytree(STORED, tmp_path_factory.mktemp("report") / "results")
    manifest = json.loads((folder / "manifest.json").read_text())
    manifest["scenario"] |= {"name": NAME, "sweep": {"description": VALUES}}
    for case, value in zip(manifest["cases"], VALUES, strict=True):
        case["values"] = {"description": value}
    (folder / "manifest.json").write_text(json.dumps(manifest))
    shutil.rmtree(folder / "drops/case001-drop0001")
    return folder


@pytest.fixture(scope="module")
def printed(folder):
    result = invoke("report", folder)
    assert result.exit_code == 0, result.stderr
    return result


@pytest.fixture(scope="module")
def page(folder, printed):
    return Page(folder / "report.html")


@pytest.fixture(scope="module")
def results():
    return dps_rrm.load_results(STORED)


@pytest.fixture(scope="module")
def case(results):
    return CaseData(results, 1)


def test_the_page_holds_every_figure_and_links_to_nothing(folder, page):
    names = [attrs["id"] for tag, attrs in page.tags if tag == "figure"]
    assert names == ["sweep-description", "gains", "map", "cdfs", "load", "tracks"]
    sources = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    for name, source in zip(names, sources, strict=True):
        png = base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)
        assert matplotlib.image.imread(io.BytesIO(png)).std() > 0.01
        assert (folder / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_a_sweeps_page_opens_with_a_figure_and_keeps_its_long_tables_closed(page):
    assert not any("open" in attrs for tag, attrs in page.tags if tag == "details")
    assert next(tag for tag, _ in page.tags if tag in ("figure", "table")) == "figure"


@pytest.mark.parametrize(
    ("baseline", "label"), [(None, "dps vs cscb-rsrp"), ("dps", "cscb-rsrp vs dps")]
)
def test_that_picture_draws_each_gain_with_its_interval(baseline, label):
    results = dps_rrm.load_results(STORED, baseline=baseline)
    scheme, other = label.split(" vs ")
    gains = results.gains.set_index(["case", "scheme", "baseline", "kpi"])
    gain = gains.loc[1, scheme, other, "tx_power_w"]
    axes = answer_plate(CaseData(results, 1)).figure.axes[0]
    row = [tick.get_text() for tick in axes.get_yticklabels()].index(label)
    bar, dot, *_ = (line.get_xdata() for line in axes.lines if set(line.get_ydata()) == {row})
    assert list(dot) == [gain.percent]
    assert list(bar) == list(np.clip([gain.percent_low, gain.percent_high], *axes.get_xlim()))


def test_a_kpi_that_is_undefined_for_every_scheme_has_no_row():
    results = dps_rrm.load_results(STORED)
    results.drops["bler"] = np.nan
    results.drops.loc[results.drops["scheme"] == "dps", "outage"] = np.nan
    rows = CaseData(results, 0).defined
    assert "bler" not in rows
    assert "outage" in rows
    assert rows[1:4] == ["throughput_mbps", "geometric_mean_mbps", "cell_edge_mbps"]


def test_names_stay_text_in_the_page(page):
    assert not {"script", "b"} & {tag for tag, _ in page.tags}
    assert SHOWN_NAME in page.texts
    assert any(VALUES[1] in text for text in page.texts)


def test_names_stay_text_on_the_terminal(printed):
    assert f"{SHOWN_NAME}, description = {VALUES[0]}, 2 drops" in printed.stdout
    assert "\x1b" not in printed.stdout


@pytest.mark.usefixtures("printed")
def test_names_stay_text_in_csv_and_numbers_stay_numbers(folder, results):
    gains = pd.read_csv(folder / "tables/gains.csv")
    assert set(gains["description"]) == {f"'{VALUES[0]}", VALUES[1]}
    expected = results.gains.query("case == 0")["difference"]
    assert list(gains.query("case == 0")["difference"]) == pytest.approx(
        list(expected), rel=1e-9, abs=0
    )
    assert expected.min() < 0


def test_a_missing_drop_shows_wherever_the_averages_do(folder, printed, page):
    assert "only 1 of 2 drops" in printed.stdout
    assert "1 of 4 drops are missing from the averages." in page.texts
    assert not json.loads((folder / "summary.json").read_text())["complete"]


def test_a_percent_has_its_interval_wherever_it_shows(folder, printed, page, results):
    gain = results.gains.query("case == 0 and scheme == 'dps' and kpi == 'throughput_mbps'").iloc[0]
    text = f"{gain.percent:+z.1f}% [{gain.percent_low:+z.1f}, {gain.percent_high:+z.1f}]"
    assert text in printed.stdout
    assert f"({text})" in page.texts
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["gains"]["dps"]["cscb-rsrp"]["percent_low"][gain.kpi] == gain.percent_low


def test_a_case_that_does_not_exist_is_refused(folder):
    result = invoke("report", folder, "--case", 2)
    assert result.exit_code == 2
    assert "Choose from 0 to 1" in result.stderr


@pytest.mark.parametrize(
    ("kpi", "difference", "half_width", "verdict"),
    [
        ("tx_power_w", -2, 1, "better"),
        ("throughput_mbps", -2, 1, "worse"),
        ("tx_power_w", -2, 3, ""),
        ("tx_power_w", -2e-11, 1e-11, ""),
        ("tx_power_w", -2, np.nan, ""),
    ],
)
def test_a_gain_is_called_only_when_its_interval_excludes_zero(
    kpi, difference, half_width, verdict
):
    results = dps_rrm.load_results(STORED)
    results.gains[["difference", "percent"]] = difference, 10 * difference
    ends = 10 * (difference - half_width), 10 * (difference + half_width)
    results.gains[["ci95", "percent_low", "percent_high"]] = half_width, *ends
    assert CaseData(results, 0).gains[kpi, "dps", "cscb-rsrp"].verdict == verdict


def test_the_throughput_cdf_pools_the_users_of_the_cases_drops(results, case):
    axes = panels.cdf_plate(case).figure.axes[1]
    rates = results.table("users").query("case == 1 and scheme == 'dps'")["throughput_mbps"]
    x, y = axes.lines[0].get_xydata()[1::2].T
    assert list(y) == pytest.approx([(rates <= rate).mean() for rate in x], rel=1e-9, abs=0)


def test_the_map_joins_each_user_to_its_points_site_or_a_copy_of_it(results, case):
    axes = Figure().subplots()
    draw_map(axes, case)
    links = [s for c in axes.collections if isinstance(c, LineCollection) for s in c.get_segments()]
    starts = {tuple(user): start for start, user in links}
    users, points = (
        results.table(name, case=1, drop=0).query("scheme == 'dps'") for name in ("users", "points")
    )
    served = users.merge(points, on="point", suffixes=("", "_point"))
    assert len(starts) == len(served) > 0
    for row in served.itertuples():
        offset_m = np.hypot(*(starts[row.x_m, row.y_m] - (row.x_m_point, row.y_m_point)))
        assert min(offset_m, abs(offset_m - 500 * np.sqrt(7))) < 50


def test_sweep_curves_show_the_means_above_the_gains(results, case):
    figure = sweep_plate(case, "traffic.rate_mbps").figure
    power = results.drops.groupby(["scheme", "traffic.rate_mbps"])["tx_power_w"].mean()
    for axes, curve in (
        (0, power["dps"]),
        (len(figure.axes) // 2, power["dps"] - power["cscb-rsrp"]),
    ):
        drawn = figure.axes[axes].lines[0].get_xydata()
        np.testing.assert_allclose(drawn, curve.reset_index(), rtol=1e-9)


def test_sweep_curves_have_words_on_their_axes_and_no_negative_power_or_empty_panel():
    results = dps_rrm.load_results(STORED)
    results.kpis["ci95"] = 1e3
    results.kpis.loc[results.kpis["kpi"] == "outage", "mean"] = 0
    figure = sweep_plate(CaseData(results, 1), "traffic.rate_mbps").figure
    assert [axes.get_ylabel() for axes in figure.axes[:3]] == ["W", "Mbit/s", "ms"]
    assert {axes.get_xlabel() for axes in figure.axes[3:]} == {"Mean rate of each user (Mbit/s)"}
    assert min(bar[0, 1] for bar in figure.axes[0].collections[0].get_segments()) == 0
    assert " [0, 1,0" in CaseData(results, 0).means["tx_power_w", "dps"]


def test_a_run_that_sent_nothing_still_gets_its_picture(results):
    case = CaseData(results, 0)
    idle = {name: case.table(name, drop=0) for name in ("users", "points", "distributions")}
    idle["distributions"] = idle["distributions"][:0]
    idle["users"] = idle["users"].assign(point=-1, active=False)
    case.table = lambda name, drop=None: idle[name]
    texts = [text.get_text() for axes in overview("idle", case).axes for text in axes.texts]
    assert texts.count("nothing was sent") == 3
