"""``dps-rrm solve``, checked against the physics of the file that it was given."""

import errno
import itertools
import json

import numpy as np
import pytest
from channel_files import (
    WRITERS,
    npy_header,
    random_channel,
    write_mat_v7,
    write_npy,
    write_npz,
)
from scipy.io import loadmat
from solver_oracles import CVX_GAINS
from typer.testing import CliRunner

from dps_rrm import minimize_margin, minimize_power
from dps_rrm.cli import app, solve_job

H = random_channel(4, 3, 4)
NOISE = 1e-12


def solve(path, *options):
    """Later options replace these defaults."""
    defaults = ["--axes", "ut,bs,ant", "--sinr-db", "3", "--noise-dbm", "-90"]
    return CliRunner().invoke(app, ["solve", str(path), *defaults, *map(str, options)])


def solve_json(path, *options):
    result = solve(path, "--json", *options)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout, parse_constant=pytest.fail)


def sinr_db(h, serving, precoder):
    power = np.abs(np.einsum("ija,ja->ij", h[:, serving], precoder)) ** 2
    signal = power.diagonal()
    return 10 * np.log10(signal / (power.sum(axis=1) - signal + NOISE))


@pytest.fixture
def path(tmp_path):
    return write_npy(tmp_path / "h.npy", h=H)


@pytest.mark.parametrize("write", WRITERS)
def test_every_format_gives_the_optimum_of_cvxs_power_control_example(write, tmp_path):
    path = write(tmp_path / "h", h=np.sqrt(CVX_GAINS)[..., None])
    (answer,) = solve_json(path, "--sinr-db", 10 * np.log10(2), "--noise-dbm", 10 * np.log10(500))
    assert (answer["status"], answer["serving"]) == ("OPTIMAL", [0, 1, 2, 3, 4])
    assert answer["objective"] == pytest.approx(17.0014, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    "axes",
    [
        "freq,ut,batch,bs,time,ant",
        "batch,ut,time,bs,batch,ant",
        "time,ut,freq,bs,batch,ant",
        "time,ut,batch,bs,time,ant",
    ],
)
def test_instances_follow_the_files_order_across_pieces(axes, tmp_path, monkeypatch):
    monkeypatch.setattr(solve_job, "_ENTRIES_PER_PIECE", 30)
    h = random_channel(2, 1, 3, 3, 4, 2)
    answers = solve_json(write_npy(tmp_path / "h.npy", h=h), "--axes", axes)
    best_gain = np.sum(np.abs(h[:, 0]) ** 2, axis=-1).max(axis=2)
    assert [tuple(answer["index"]) for answer in answers] == list(np.ndindex(2, 3, 4))
    assert [answer["objective"] for answer in answers] == pytest.approx(
        10**0.3 * NOISE / best_gain.ravel(), rel=1e-6, abs=0
    )


def test_an_infeasible_instance_is_an_answer_in_strict_json(tmp_path):
    h = np.stack([H, H])
    h[0, 2] = np.nan
    path = write_npy(tmp_path / "h.npy", h=h)
    assert "NaN at [0, 2, 0, 0]" in solve(path, "--axes", "batch,ut,bs,ant").stderr
    lost, whole = solve_json(path, "--axes", "batch,ut,bs,ant", "--nan", "missing")
    assert (lost["status"], lost["objective"], lost["serving"]) == ("INFEASIBLE", None, [-1] * 4)
    assert whole["status"] == "OPTIMAL"


@pytest.mark.parametrize("conjugate", [False, True])
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_written_beams_meet_the_targets_in_the_files_own_convention(
    path, suffix, conjugate, tmp_path
):
    out = tmp_path / "new" / f"beams{suffix}"
    result = solve(path, "--sinr-db", "0,1,2,3", "--out", out, *["--conjugate"] * conjugate)
    assert result.exit_code == 0, result.output
    saved = dict(np.load(out)) if suffix == ".npz" else loadmat(out, squeeze_me=True)
    achieved = sinr_db(H.conj() if conjugate else H, saved["serving"], saved["precoder"])
    assert achieved == pytest.approx([0, 1, 2, 3], abs=1e-4)
    assert (saved["format_version"], saved["index_base"], saved["conjugate"]) == (3, 0, conjugate)
    assert ("conj(h)" in str(saved["conventions"])) == conjugate
    assert saved["status_names"][saved["status"]].strip() == "OPTIMAL"


def test_cscb_keeps_the_strongest_or_the_given_points_and_costs_more(path):
    (dps,) = solve_json(path, "--sinr-db", 10)
    (strongest,) = solve_json(path, "--sinr-db", 10, "--scheme", "CSCB-Channel")
    (given,) = solve_json(path, "--sinr-db", 10, "--serving", "0,1,2,0")
    assert strongest["serving"] == np.linalg.norm(H, axis=-1).argmax(axis=-1).tolist()
    assert given["serving"] == [0, 1, 2, 0]
    assert dps["objective"] < min(strongest["objective"], given["objective"])


def test_caps_and_weights_move_power_off_a_point(path):
    (free,) = solve_json(path)
    busiest = np.arange(3) == np.argmax(free["bs_power"])
    cap = 0.5 * max(free["bs_power"])
    caps_dbm = np.where(busiest, 10 * np.log10(cap) + 30, 46)
    (capped,) = solve_json(path, "--max-power-dbm", ",".join(map(str, caps_dbm)))
    assert capped["objective"] > free["objective"]
    assert np.dot(capped["bs_power"], busiest) <= cap * (1 + 1e-9)
    (priced,) = solve_json(path, "--weights", ",".join(map(str, 1 + 99 * busiest)))
    assert np.dot(priced["bs_power"], busiest) < max(free["bs_power"])


def test_the_margin_objective(path):
    (answer,) = solve_json(path, "--objective", "margin", "--max-power-dbm", "30,20,30", "--exact")
    caps = np.array([1, 0.1, 1])
    best = minimize_margin(H, 3, NOISE, caps, exact=True).objective
    assert answer["objective"] == pytest.approx(best, rel=1e-6, abs=0)
    assert answer["objective"] == pytest.approx(max(answer["bs_power"] / caps), rel=1e-9, abs=0)
    assert "exceed the caps" in solve(path, "--objective", "margin", "--max-power-dbm", 0).stdout


def test_the_energy_objective_equals_the_best_set_of_awake_points(path, tmp_path):
    awake, out = np.array([0.02, 0.05, 0.03]), tmp_path / "beams.npz"
    options = ["--objective", "energy", "--awake-power", "0.02,0.05,0.03", "--weights", 2]
    (answer,) = solve_json(path, *options, "--out", out)
    sets = np.array(list(itertools.product([False, True], repeat=3))[1:])
    radiated = minimize_power(H * sets[:, None, :, None], 3, NOISE).objective
    assert answer["objective"] == pytest.approx(min(2 * radiated + sets @ awake), rel=1e-6, abs=0)
    assert (answer["status"], min(answer["bs_power"])) == ("OPTIMAL", 0)
    with np.load(out) as saved:
        assert (saved["format_version"], saved["awake_power"].tolist()) == (3, awake.tolist())


def test_stacked_antennas_and_a_gain_give_the_answer_of_the_plain_file(path, tmp_path):
    weak, out = write_npy(tmp_path / "weak.npy", h=H.reshape(4, 12) / 20), tmp_path / "beams.npz"
    options = ["--axes", "ut,ant", "--antennas-per-point", 4, "--gain-db", 20, "--fft-size", 4]
    (answer,), (plain,) = solve_json(weak, *options, "--out", out), solve_json(path)
    assert answer["bs_power"] == pytest.approx(plain["bs_power"], rel=1e-6, abs=0)
    with np.load(out) as saved:
        assert (saved["format_version"], saved["channel_scale"]) == (3, 20)


def test_a_file_of_the_uplink_gets_a_warning(tmp_path):
    path = write_npy(tmp_path / "h.npy", h=random_channel(1, 8, 3))
    assert "looks like an uplink" in solve(path, "--axes", "ut,ut_ant,bs").stderr
    assert not solve(path, "--axes", "bs,ant,ut").stderr


def test_users_with_more_antennas_than_small_points_get_no_warning(tmp_path):
    path = write_npy(tmp_path / "h.npy", h=random_channel(2, 4, 3, 2))
    assert not solve(path, "--axes", "ut,ut_ant,bs,ant").stderr


def test_the_table_says_what_was_read_and_counts_every_instance(tmp_path):
    path = write_npz(tmp_path / "h.npz", H=np.stack([0 * H] + [H] * 24))
    text = solve(path, "--axes", "time,ut,bs,ant").stdout
    assert "'H' (time 25, ut 4, bs 3, ant 4)" in text
    assert "24 optimal, 1 infeasible" in text
    assert text.count("OPTIMAL") == 19


@pytest.mark.parametrize("options", [[], ["--json"]])
def test_the_users_points_and_antennas_are_always_shown(path, options):
    output = solve(path, "--axes", "ant,ut,bs", *options).output
    assert "3 users with 1 antenna, 4 points with 4 antennas" in output


def test_a_replayed_study_shows_them_once_before_it_starts(tmp_path):
    path = write_npy(tmp_path / "h.npy", h=random_channel(3, 2, 300))
    scenario = tmp_path / "replay.toml"
    scenario.write_text(
        f'schemes = ["dps"]\n[channel]\nmodel = "file"\nfile = "{path.name}"\n'
        'axes = "ut,bs,ant"\n[coordination]\nclusters = "network"\n'
    )
    result = CliRunner().invoke(app, ["run", str(scenario), "--out", str(tmp_path / "out")])
    assert result.stderr.count("3 users with 1 antenna, 2 points with 300 antennas") == 1


def test_an_assumed_axis_is_announced_beside_the_json(tmp_path):
    result = solve(write_mat_v7(tmp_path / "h.mat", H=H[:2, :, :1]), "--json")
    assert len(json.loads(result.stdout)) == 1
    assert "Taking ant to have length 1" in result.stderr


@pytest.mark.parametrize("others", [{}, {"second": H}])
def test_variable_names_stay_text(others, tmp_path):
    name = "[bold]:smile:\x1b[2J\n[/x]"
    output = solve(write_npz(tmp_path / "h.npz", **{name: H}, **others)).output
    assert repr(name) in output
    assert "\x1b" not in output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--sinr-db high", "--sinr-db is 'high'"),
        ("--sinr-db 2,5", "--sinr-db has 2 values"),
        ("--noise-dbm nan", "--noise-dbm is 'nan'"),
        ("--max-power-dbm 1e9", "expected decibels"),
        ("--weights 1,0,1", "weights[1] is 0.0; expected a positive"),
        ("--serving 1,2,3,1", "from 0 to 2"),
        ("--serving 0.5", "from 0 to 2"),
        ("--serving 0 --scheme cscb-channel", "Give one of them"),
        ("--objective margin", "needs --max-power-dbm"),
        ("--objective margin --max-power-dbm 30 --weights 2", "--weights applies"),
        ("--objective energy", "go together"),
        ("--awake-power 5", "go together"),
        ("--objective energy --awake-power -1", "awake_power[0] is -1.0"),
        ("--objective energy --awake-power 1 --method sdr", "--method applies"),
        ("--gain-db 2,5", "Invalid value for '--gain-db'"),
        ("--axes ut,ant,time --antennas-per-point 1.5", "whole numbers"),
        ("--scheme dps,zf", "--scheme is 'dps,zf'"),
        ("--scheme jt --serving 0", "Give one of them"),
        ("--scheme jt --method sdr", "not to jt"),
        ("--scheme all --objective energy --awake-power 1", "does not offer jt"),
        ("--objective sinr --max-power-dbm 30", "Leave out --sinr-db"),
        ("--candidates 0", "at least 1"),
        ("--exact", "--exact applies"),
        ("--method simplex", "'fixed_point'"),
        ("--axes ut,bs", "shape [4, 3, 4]"),
        ("--out beams.csv", ".npz or .mat"),
    ],
)
def test_bad_options_exit_with_2_and_the_cause(path, options, message):
    result = solve(path, "--json", *options.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("weights", ["1,0,1", "1,-1,1", "nan", "inf"])
def test_bad_weights_are_refused_for_terminals_with_several_antennas(weights, tmp_path):
    path = write_npy(tmp_path / "h.npy", h=random_channel(2, 2, 3, 2))
    result = solve(path, "--axes", "ut,ut_ant,bs,ant", "--weights", weights)
    assert result.exit_code == 2
    assert result.stderr.startswith("Error: weights[")


def test_a_batch_axis_named_ut_is_refused_before_loading(tmp_path):
    (tmp_path / "h.npy").write_bytes(npy_header((5000, 1, 1)) + b"\xff" * 80_000)
    assert "5,000 users, and the limit is 1,024" in solve(tmp_path / "h.npy").stderr


def test_out_replaces_nothing_but_an_earlier_solution(tmp_path):
    path, other = (write_npz(tmp_path / name, h=H) for name in ("h.npz", "other.npz"))
    (tmp_path / "link.npz").symlink_to(path)
    before = path.read_bytes(), other.read_bytes()
    for out in (path, tmp_path / "link.npz", other, other / "inside.npz"):
        assert solve(path, "--out", out).exit_code == 2
    assert (path.read_bytes(), other.read_bytes()) == before
    for out in (tmp_path / "beams.npz", tmp_path / "beams.mat"):
        solve(path, "--out", out)
        first = out.read_bytes()
        assert solve(path, "--out", out, "--sinr-db", 0).exit_code == 0
        assert out.read_bytes()[128:] != first[128:]


def test_a_full_disk_leaves_the_earlier_solution_whole(path, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    out = tmp_path / "beams.npz"
    solve(path, "--out", out)
    before = out.read_bytes()
    monkeypatch.setattr("os.fsync", full_disk)
    result = solve(path, "--out", out, "--sinr-db", 0)
    assert result.exit_code == 1
    assert "No space left" in result.stderr
    assert out.read_bytes() == before
    assert set(tmp_path.iterdir()) == {path, out}
