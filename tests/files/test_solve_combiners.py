"""``dps-rrm solve`` for terminals with several antennas, checked from what it stores."""

import numpy as np
import pytest
from channel_files import random_channel, write_npy
from scipy.io import loadmat
from typer.testing import CliRunner

from dps_rrm import Status
from dps_rrm.cli import app

NOISE = 1e-12


@pytest.fixture
def solve(tmp_path):
    def stored(h, sinr_db, *options, suffix=".npz"):
        path, out = write_npy(tmp_path / "h.npy", h=h), tmp_path / f"beams{suffix}"
        axes = "batch," * (h.ndim - 4) + "ut,ut_ant,bs,ant"
        words = [path, "--axes", axes, "--sinr-db", sinr_db, "--noise-dbm", -90, "--out", out]
        result = CliRunner().invoke(app, ["solve", *map(str, [*words, *options])])
        assert result.exit_code == 0, result.output
        assert "Warning" not in result.output
        return dict(np.load(out)) if suffix == ".npz" else loadmat(out, squeeze_me=True)

    return stored


def sinrs_db(h, saved):
    """Of each user: with the stored combiner, and with the best one for the stored beams."""
    stored, best = [], []
    for user, combiner in enumerate(saved["combiner"]):
        streams = [
            h[user, :, bs] @ w for bs, w in zip(saved["serving"], saved["precoder"], strict=True)
        ]
        own = streams.pop(user)
        rest = NOISE * np.eye(len(own)) + sum(np.outer(x, x.conj()) for x in streams)
        stored.append(abs(np.vdot(combiner, own)) ** 2 / np.vdot(combiner, rest @ combiner).real)
        best.append(np.vdot(own, np.linalg.solve(rest, own)).real)
    return 10 * np.log10([stored, best])


@pytest.mark.parametrize(
    ("options", "cost_of"),
    [
        ("--weights 1,3,0.5,1", lambda power: power * [1, 3, 0.5, 1]),
        ("--max-power-dbm -9,-9,40,40", lambda power: power + np.array([np.inf, np.inf, 0, 0])),
        ("--objective margin --max-power-dbm 30,20,30,40", lambda power: power / [1, 0.1, 1, 10]),
        (
            "--objective energy --awake-power .02,0,.01,0",
            lambda p: p + np.array([0.02, 0, 0.01, 0]),
        ),
    ],
)
def test_a_lone_user_gets_the_top_singular_value_of_its_cheapest_link(solve, options, cost_of):
    h = random_channel(20, 1, 3, 4, 2)
    saved = solve(h, 10, *options.split())
    top = np.linalg.svd(h[:, 0].transpose(0, 2, 1, 3), compute_uv=False)[..., 0]
    cost = cost_of(10 * NOISE / top**2)
    assert saved["objective"] == pytest.approx(cost.min(axis=1), rel=1e-6, abs=0)
    assert (saved["serving"][:, 0] == cost.argmin(axis=1)).all()
    assert (saved["status"] == Status.OPTIMAL).all()


@pytest.mark.parametrize(
    ("options", "suffix"),
    [
        ([], ".npz"),
        (["--conjugate", "--serving", "0,1,2,0,1"], ".mat"),
        (["--objective", "margin", "--max-power-dbm", "30,20,30"], ".npz"),
        (["--objective", "energy", "--awake-power", "0.05"], ".npz"),
    ],
)
def test_stored_beams_and_combiners_meet_the_targets(solve, options, suffix):
    h = random_channel(5, 2, 3, 3)
    saved = solve(h, "3,4,5,6,7", *options, suffix=suffix)
    stored, best = sinrs_db(h.conj() if "--conjugate" in options else h, saved)
    assert stored == pytest.approx([3, 4, 5, 6, 7], abs=1e-4)
    if "margin" not in options:
        assert best == pytest.approx(stored, abs=1e-2)
    assert (saved["format_version"], saved["status"]) == (3, Status.FEASIBLE)
    assert 0 < saved["lower_bound"] < saved["objective"]
    assert "conj(combiner)" in str(saved["conventions"])


def test_dps_is_never_worse_than_the_strongest_points(solve):
    h = random_channel(10, 4, 2, 3, 2)
    ratio = solve(h, 5)["objective"] / solve(h, 5, "--scheme", "cscb-channel")["objective"]
    assert ratio.max() <= 1
    assert ratio.min() < 0.95


def test_a_user_leaves_its_strongest_point_for_one_that_its_combiner_does_not_hear(solve):
    """Both users are strongest at point 0, whose one antenna cannot serve two at 10 dB."""
    h = np.zeros((2, 2, 2, 1))
    h[:, 0, 0], h[1, 1, 1] = 1e-5, 0.5e-5
    saved = solve(h, 10)
    assert saved["serving"].tolist() == [0, 1]
    assert saved["objective"] == pytest.approx(10 * NOISE * (1e10 + 4e10), rel=1e-6, abs=0)


def test_targets_that_only_interference_rejection_can_meet(solve):
    """Matched filters give each of the two users at most 1 / cos² 30°, or 1.2 dB."""
    h = np.empty((2, 2, 2, 1))
    h[0, :, 0, 0] = h[1, :, 1, 0] = 1e-5, 0
    h[0, :, 1, 0] = h[1, :, 0, 0] = 1e-5 * np.cos(np.pi / 6), 1e-5 * np.sin(np.pi / 6)
    assert sinrs_db(h, solve(h, 20, "--serving", "0,1"))[0] == pytest.approx([20, 20], abs=1e-4)


def test_infeasible_only_where_it_is_proved_for_all_combiners(solve):
    h = np.full((3, 2, 2, 1, 1), 1e-5)
    h[1, 0] = 0
    h[2, 0] = 1e-9
    saved = solve(h, 10, "--max-power-dbm", 30)
    assert saved["status"].tolist() == [Status.UNDECIDED, Status.INFEASIBLE, Status.INFEASIBLE]
    assert (saved["serving"] == -1).all()
    assert not saved["combiner"].any()
