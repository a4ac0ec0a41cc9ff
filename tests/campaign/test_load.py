"""The search for the FTP load at which a baseline uses a given share of the band."""

import numpy as np
import pytest
from campaign_cases import invoke, write_replay

import dps_rrm
from dps_rrm.campaign import execution
from dps_rrm.campaign.load import next_load
from dps_rrm.errors import InputError

KEYS = {"traffic.model": "ftp", "traffic.file_mb": 0.001, "traffic.files_per_s": 60, "ttis": 100}
KEYS |= {"drops": 2, "schemes": ["cscb-rsrp", "single-user"], "traces": False}
KEYS |= {"sweep.traffic.target_utilisation": [0.2, 0.4]}


def search(target, utilisation):
    trials, load, is_found = {}, 1.5, False
    while not is_found:
        trials[load] = utilisation(load)
        load, is_found = next_load(target, trials)
    return load, len(trials)


@pytest.mark.parametrize("scale", [0.02, 2, 100])
@pytest.mark.parametrize("target", [0.05, 0.5, 0.9])
def test_it_inverts_a_known_curve_in_few_trials(scale, target):
    load, count = search(target, lambda load: np.tanh((load / scale) ** 1.5))
    assert np.tanh((load / scale) ** 1.5) == pytest.approx(target, abs=min(0.01, target / 10))
    assert count <= 9


@pytest.mark.parametrize(
    ("utilisation", "message"),
    [
        (lambda load: 0.6 * np.tanh(load), r"uses 0\.600 of the band.*the most"),
        (lambda load: 0.95, r"uses 0\.950 of the band.*the least"),
        (lambda load: float(load > 2), "raise ttis or drops"),
    ],
)
def test_a_target_out_of_reach_says_what_was_reached(utilisation, message):
    with pytest.raises(InputError, match=message):
        search(0.8, utilisation)


def test_it_meets_the_target_although_the_arrivals_jump_with_the_load():
    def noisy(seed):
        factors = np.random.default_rng(seed).normal(1, 0.08, 2000)
        return lambda load: np.tanh(load / 5 * factors[int(100 * np.log(load)) + 1000])

    misses = [abs(noisy(seed)(search(0.4, noisy(seed))[0]) - 0.4) for seed in range(100)]
    assert np.median(misses) <= 0.01  # A single trial at the right load scatters by 0.03.
    assert np.quantile(misses, 0.9) <= 0.02


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_replay(tmp_path_factory.mktemp("input"))


@pytest.fixture(scope="module")
def results(scenario):
    return dps_rrm.run(scenario, scenario.with_name("out"), overrides=KEYS)


@pytest.mark.sionna
def test_the_baseline_meets_each_target_and_every_scheme_gets_its_load(results):
    means = results.kpis.set_index(["scheme", "kpi"]).sort_index()["mean"]
    assert list(means["single-user", "utilisation"]) == pytest.approx([0.2, 0.4], abs=0.05)
    assert list(means["single-user", "offered_mbps"]) == list(means["cscb-rsrp", "offered_mbps"])
    light, heavy = results.cases["files_per_s"]
    assert light < heavy == results.settings(1)["traffic.files_per_s"]
    assert results.summary["cases"][1]["files_per_s"] == heavy


@pytest.mark.sionna
def test_the_report_has_3gpps_table(results):
    page = (results.folder / "report.html").read_text("utf-8")
    table = page.partition('id="perceived"')[2].partition("</table>")[0]
    assert (table.count("files a second"), table.count(">cscb-rsrp<")) == (2, 2)
    gain = results.gains.query("case == 1 and scheme == 'cscb-rsrp' and kpi == 'perceived_p5_mbps'")
    assert f"{gain['percent'].item():+z,.1f}%" in table


@pytest.mark.sionna
def test_a_stopped_search_repeats_no_trial_and_more_drops_keep_the_load(
    results, scenario, tmp_path, monkeypatch
):
    done, perform = [], execution.perform

    def noted(task, on_tti):
        done.append((task.scenario.schemes, task.scenario.traffic.files_per_s, task.seed))
        if len(done) == 4:
            raise KeyboardInterrupt
        return perform(task, on_tti)

    monkeypatch.setattr(execution, "perform", noted)
    monkeypatch.setattr("dps_rrm.report.write_report", lambda results: None)
    keys = KEYS | {"sweep.traffic.target_utilisation": [0.2]}
    with pytest.raises(KeyboardInterrupt):
        dps_rrm.run(scenario, tmp_path, overrides=keys)
    for drops in 2, 3:
        resumed = dps_rrm.run(scenario, tmp_path, overrides=keys | {"drops": drops})
        assert resumed.cases["files_per_s"][0] == results.cases["files_per_s"][0]
    assert len(set(done)) == len(done) - 1
    with pytest.raises(InputError, match="the baseline that sets the load"):
        dps_rrm.run(scenario, tmp_path, overrides=keys | {"drops": 3}, baseline="cscb-rsrp")


@pytest.mark.sionna
def test_a_point_without_users_limits_the_target(tmp_path):
    scenario = write_replay(tmp_path)
    np.save(tmp_path / "h.npy", np.array([1e-6, 1e-9], complex).reshape(1, 1, 2, 1))
    keys = KEYS | {"drops": 1, "ttis": 30, "sweep.traffic.target_utilisation": [0.8]}
    with pytest.raises(
        InputError, match=r"0\.8 cannot be reached in case 0: single-user uses 0\.[45]"
    ):
        dps_rrm.run(scenario, tmp_path / "out", overrides=keys)


def test_a_target_needs_files(scenario, tmp_path):
    result = invoke("run", scenario, "--set=traffic.target_utilisation=0.2", "--out", tmp_path)
    assert result.exit_code == 2
    assert 'needs traffic.model = "ftp"' in result.stderr
