"""``dps-rrm solve``: its options. ``solve_job`` does the work, once NumPy is worth loading."""

from enum import StrEnum
from math import inf
from pathlib import Path
from typing import Annotated, Any

import typer

from dps_rrm.cli.messages import tell
from dps_rrm.errors import InputError

_SCHEMES = ("cscb-channel", "dps", "jt")
Objective = StrEnum("Objective", "POWER MARGIN ENERGY SINR")
Nan = StrEnum("Nan", "REFUSE MISSING")


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def _choice(text: str) -> Any:
    return typer.Option(case_sensitive=False, help=text)


def solve(
    file: Annotated[Path, typer.Argument(help="A .npy, .npz, HDF5, NetCDF or MATLAB .mat file.")],
    *,
    axes: Annotated[
        str,
        _option(
            "NAMES",
            "The file's axes in order, as ut,bs,ant. Others: ut_ant, batch, time, freq, re_im. "
            "A name that repeats joins its axes. MATLAB's h5write stores size(H) reversed. "
            "For a DeepMIMO dataset: deepmimo.",
        ),
    ],
    sinr_db: Annotated[
        str | None, _option("DB[,...]", "SINR target: one, or one for each user.")
    ] = None,
    noise_dbm: Annotated[str, _option("DBM[,...]", "Noise power: one, or one for each user.")],
    variable: Annotated[
        str | None,
        _option(
            "NAME",
            "The channel, or its real part. 'H{2}' picks a cell; 'H*' or H1,H2 joins variables "
            "along a first axis. Default: the only fit.",
        ),
    ] = None,
    imag_variable: Annotated[str | None, _option("NAME", "Its imaginary part.")] = None,
    antennas_per_point: Annotated[
        str | None,
        _option("N[,...]", "If all points' antennas lie on one axis: one, or one for each point."),
    ] = None,
    fft_size: Annotated[
        int | None, _option("N", "DeepMIMO's number of subcarriers. Default: the file's own.")
    ] = None,
    gain_db: Annotated[float, _option("DB", "Added to every link of the file.")] = 0.0,
    conjugate: Annotated[
        bool, typer.Option("--conjugate", help="In the file a user receives h^H w, not h w.")
    ] = False,
    nan: Annotated[
        Nan, _choice("Refuse NaN and fill values, or read them as no link.")
    ] = Nan.REFUSE,
    objective: Annotated[
        Objective,
        _choice(
            "The least radiated power, share of any point's cap or consumed power, "
            "or the greatest SINR that all users can have."
        ),
    ] = Objective.POWER,
    max_power_dbm: Annotated[
        str | None, _option("DBM[,...]", "Cap: one, or one for each point.")
    ] = None,
    weights: Annotated[str | None, _option("W[,...]", "Price of each point's power.")] = None,
    awake_power: Annotated[
        str | None,
        _option("WATTS[,...]", "For energy: what a point draws above sleep if it serves anyone."),
    ] = None,
    scheme: Annotated[
        list[str] | None,
        _option(
            "NAME[,...]",
            "dps (the default) chooses each user's point, cscb-channel keeps its strongest, and "
            "jt sends from all. Several names, or all, are set side by side.",
        ),
    ] = None,
    candidates: Annotated[
        int | None, _option("N", "For dps and jt: only a user's N strongest points may serve it.")
    ] = None,
    serving: Annotated[
        str | None, _option("POINT[,...]", "CS/CB with this point for each user, counted from 0.")
    ] = None,
    method: Annotated[str, _option("NAME", "The solver's method. Default: newton.")] = "newton",
    exact: Annotated[
        bool, typer.Option("--exact", help="Close the margin's gap by branch and bound.")
    ] = False,
    out: Annotated[
        Path | None, _option("FILE", "Write the solution, with its precoders, as .npz or .mat.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a JSON list with one object for each instance.")
    ] = False,
) -> None:
    """Find the best points and beams for the channels in a file.

    Each entry of a batch, time or freq axis is an instance, solved by itself.
    """
    schemes = _schemes(scheme or ["dps"], has_serving=serving is not None)
    fills_caps = objective in (Objective.MARGIN, Objective.SINR)
    if objective is Objective.SINR and sinr_db is not None:
        raise InputError("--objective sinr finds the SINR itself. Leave out --sinr-db.")
    if objective is not Objective.SINR and sinr_db is None:
        raise InputError("Give a target with --sinr-db, or find one with --objective sinr.")
    if fills_caps and max_power_dbm is None:
        raise InputError(f"--objective {objective} needs --max-power-dbm, the points' caps.")
    if fills_caps and weights is not None:
        raise InputError("--weights applies to --objective power and energy only.")
    if (objective is Objective.ENERGY) != (awake_power is not None):
        raise InputError("--objective energy and --awake-power go together. Give both or neither.")
    if objective is Objective.ENERGY and "jt" in schemes:
        raise InputError("--objective energy does not offer jt. Give --scheme cscb-channel,dps.")
    has_one_method = objective in (Objective.ENERGY, Objective.SINR) or "jt" in schemes
    if has_one_method and method.casefold() != "newton":
        raise InputError("--method applies to --objective power and margin only, and not to jt.")
    if objective is not Objective.MARGIN and exact:
        raise InputError("--exact applies to --objective margin only.")
    if candidates is not None and candidates < 1:
        raise InputError(f"--candidates is {candidates}; expected at least 1.")

    from dps_rrm.cli import solve_job, solve_output
    from dps_rrm.cli.solve_job import decibels, each, numbers, watts
    from dps_rrm.files.channels import open_channels
    from dps_rrm.files.solution_file import check_destination, write_solution

    counts = numbers("--antennas-per-point", antennas_per_point) or None
    with open_channels(file, axes, variable, imag_variable, counts, fft_size, gain_db) as opened:
        info, read = opened
        solve_job.check_shape(info)
        users, points = (info.shape[1], "user"), (info.shape[3], "point")
        job = solve_job.Job(
            info,
            sinr_target_db=decibels("--sinr-db", sinr_db, users, 0.0),
            noise_power=watts(decibels("--noise-dbm", noise_dbm, users, 0.0)),
            max_power=watts(decibels("--max-power-dbm", max_power_dbm, points, inf)),
            weights=each("--weights", weights, points, 1.0),
            awake_power=each("--awake-power", awake_power, points, 0.0),
            serving=each("--serving", serving, users, 0),
            schemes=schemes,
            candidates=candidates,
            objective=objective.value,
            method=method.casefold(),
            exact=exact,
        )
        if not set(job.serving) <= set(range(info.shape[3])):
            raise InputError(f"--serving must list points from 0 to {info.shape[3] - 1}.")
        if out is not None:
            check_destination(out, file)
        h_freq = read(conjugate, nan is Nan.MISSING)
    answers = solve_job.run(job, h_freq)
    if out is not None:
        write_solution(out, solve_output.stored_values(job, answers), conjugate=conjugate)
    if as_json:
        tell(solve_output.describe(job))
        solve_output.print_json(job, answers)
    else:
        solve_output.print_table(job, answers)


def _schemes(given: list[str], has_serving: bool) -> tuple[str, ...]:
    """In the order given. ``--serving`` replaces the default scheme, and joins a list."""
    words = ",".join(given).casefold().replace("all", ",".join(_SCHEMES)).split(",")
    names = tuple(dict.fromkeys(word.strip() for word in words))
    if not set(names) <= set(_SCHEMES):
        raise InputError(
            f"--scheme is {','.join(given)!r}; expected all, or some of {', '.join(_SCHEMES)}."
        )
    if not has_serving:
        return names
    if names in (("cscb-channel",), ("jt",)):
        raise InputError(f"--serving and --scheme {names[0]} fix the points. Give one of them.")
    return (*names, "cscb-given") if len(names) > 1 else ("cscb-given",)
