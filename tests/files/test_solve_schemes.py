"""``dps-rrm solve`` with joint transmission, the greatest common SINR and several schemes."""

import json

import numpy as np
import pytest
from channel_files import random_channel, write_npy
from numpy.testing import assert_allclose
from scipy.io import loadmat
from typer.testing import CliRunner

from dps_rrm.cli import app

NOISE = 1e-12
SCHEMES = ["cscb-channel", "dps", "jt"]
GREATEST_SINR = "--objective sinr --max-power-dbm 20"


@pytest.fixture
def solve(tmp_path):
    def run(h, options, suffix=".npz"):
        """What is printed and what is stored, for ``h[batch, ut, ut_ant, bs, ant]``."""
        path, out = write_npy(tmp_path / "h.npy", h=h), tmp_path / f"beams{suffix}"
        words = [path, "--axes", "batch,ut,ut_ant,bs,ant", "--noise-dbm", -90, "--out", out]
        result = CliRunner().invoke(app, ["solve", *map(str, words), *options.split()])
        assert result.exit_code == 0, result.output
        return result.stdout, dict(np.load(out)) if suffix == ".npz" else loadmat(out)

    return run


def delivered_sinr(h, saved):
    """``[scheme, batch, ut]``."""
    beams = saved["joint_precoder"]
    combiner = saved.get("combiner", np.ones((*beams.shape[:3], 1)))
    power = np.abs(np.einsum("snur,nurba,snjba->snuj", combiner.conj(), h, beams)) ** 2
    signal = power.diagonal(axis1=2, axis2=3)
    return signal / (power.sum(axis=3) - signal + NOISE)


@pytest.mark.parametrize("ut_antennas", [1, 2])
def test_a_lone_user_pools_the_gain_of_its_candidates(solve, ut_antennas):
    h = random_channel(4, 1, ut_antennas, 3, 2)
    weakest = np.linalg.vector_norm(h, axis=(2, 4), keepdims=True).argmin(axis=3, keepdims=True)
    two = h * (np.arange(3)[:, None] != weakest)
    for links, option in [(h, ""), (two, "--candidates 2")]:
        _, saved = solve(h, f"--scheme jt --sinr-db 10 {option}")
        gain = np.linalg.matrix_norm(links.reshape(4, ut_antennas, 6), ord=2) ** 2
        assert_allclose(saved["objective"], 10 * NOISE / gain, rtol=1e-4)
        assert_allclose(saved["lower_bound"], 10 * NOISE / gain, rtol=1e-4)
        assert (saved["format_version"], saved["scheme"]) == (3, "jt")


def test_a_lone_users_greatest_sinr_has_a_closed_form(solve):
    h = random_channel(4, 1, 1, 3, 2)
    text, saved = solve(h, f"--scheme all {GREATEST_SINR} --json")
    amplitude = np.linalg.vector_norm(h[:, 0, 0], axis=-1) * np.sqrt(0.1 / NOISE)
    expected = np.array([amplitude.max(axis=1), amplitude.max(axis=1), amplitude.sum(axis=1)]) ** 2
    for name in ("objective", "upper_bound"):
        assert_allclose(saved[name], expected, rtol=1e-5)
        assert_allclose([record[name] for record in json.loads(text)], expected.T.ravel(), 1e-5)
    assert [record["scheme"] for record in json.loads(text)] == 4 * SCHEMES


@pytest.mark.parametrize("ut_antennas", [1, 2])
@pytest.mark.parametrize("aim", ["--sinr-db 0", GREATEST_SINR])
def test_each_scheme_delivers_what_it_says_and_is_no_worse_than_the_last(solve, ut_antennas, aim):
    h = random_channel(2, 3, ut_antennas, 2, 2)
    text, saved = solve(h, f"--scheme cscb-channel,dps --scheme JT {aim}")
    assert (saved["schemes"].tolist(), saved["instance_axes"]) == (SCHEMES, "scheme,batch")
    assert_allclose((np.abs(saved["joint_precoder"]) ** 2).sum(axis=(2, 4)), saved["bs_power"])
    cost, sinr = saved["objective"], delivered_sinr(h, saved).min(axis=-1)
    assert (saved["lower_bound"] <= cost * (1 + 1e-9)).all()
    if aim == GREATEST_SINR:
        assert_allclose(sinr, cost, rtol=1e-5)
        assert (cost <= saved["upper_bound"] * (1 + 1e-9)).all()
        assert saved["bs_power"].max() <= 0.1 * (1 + 1e-6)
        assert f"jt {10 * np.log10(np.median(cost[2])):.2f}." in text
        cost = 1 / cost
    else:
        assert_allclose(sinr, 1, rtol=1e-5)
    assert (cost[1] <= cost[0] * (1 + 1e-5)).all()
    assert (cost[2] < 0.99 * cost[1]).all()


@pytest.mark.parametrize("ut_antennas", [1, 2])
@pytest.mark.parametrize("aim", ["--sinr-db 0", GREATEST_SINR])
def test_an_instance_without_a_link_stays_out_of_the_comparison(solve, ut_antennas, aim):
    h = random_channel(3, 2, ut_antennas, 2, 2)
    h[0, 1] = 0
    text, saved = solve(h, f"--scheme dps,jt --serving 0,1 {aim}", suffix=".mat")
    assert [name.strip() for name in saved["schemes"]] == ["dps", "jt", "cscb-given"]
    assert saved["serving"][2].tolist() == [[-1, -1], [0, 1], [0, 1]]
    assert text.count("1 infeasible") == 3
    assert "of the 2 instances that every scheme solves" in text
