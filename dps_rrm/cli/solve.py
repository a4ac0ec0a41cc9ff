"""``dps-rrm solve``: its options. ``solve_job`` does the work, once NumPy is worth loading."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from dps_rrm.cli.messages import tell
from dps_rrm.errors import InputError

_MAX_DECIBELS = 300


class Objective(StrEnum):
    POWER = "power"
    MARGIN = "margin"
    ENERGY = "energy"


class Scheme(StrEnum):
    DPS = "dps"
    CSCB_CHANNEL = "cscb-channel"


class Nan(StrEnum):
    REFUSE = "refuse"
    MISSING = "missing"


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
    sinr_db: Annotated[str, _option("DB[,...]", "SINR target: one, or one for each user.")],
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
    gain_db: Annotated[str, _option("DB", "Added to every link of the file.")] = "0",
    conjugate: Annotated[
        bool, typer.Option("--conjugate", help="In the file a user receives h^H w, not h w.")
    ] = False,
    nan: Annotated[
        Nan, _choice("Refuse NaN and fill values, or read them as no link.")
    ] = Nan.REFUSE,
    objective: Annotated[
        Objective, _choice("Least radiated power, share of any point's cap, or consumed power.")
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
        Scheme, _choice("Choose the points too, or keep each user at its strongest.")
    ] = Scheme.DPS,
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
    if objective is Objective.MARGIN and max_power_dbm is None:
        raise InputError("--objective margin needs --max-power-dbm: it is a share of the caps.")
    if objective is Objective.MARGIN and weights is not None:
        raise InputError("--weights applies to --objective power and energy only.")
    if (objective is Objective.ENERGY) != (awake_power is not None):
        raise InputError("--objective energy and --awake-power go together. Give both or neither.")
    if objective is Objective.ENERGY and method.casefold() != "newton":
        raise InputError("--method applies to --objective power and margin only.")
    if objective is not Objective.MARGIN and exact:
        raise InputError("--exact applies to --objective margin only.")
    if scheme is not Scheme.DPS and serving is not None:
        raise InputError(f"--serving and --scheme {scheme} both fix the points. Give one of them.")

    from dps_rrm.cli import solve_job, solve_output
    from dps_rrm.files import inspect_channels, read_channels
    from dps_rrm.files.solution_file import check_destination, write_solution

    gain, *surplus = _decibels("--gain-db", gain_db)
    counts = _numbers("--antennas-per-point", antennas_per_point)
    if surplus:
        raise InputError(f"--gain-db is {gain_db!r}; expected one number, with a decimal point.")
    if not all(count.is_integer() and 0 < count < 2**31 for count in counts):
        raise InputError("--antennas-per-point must be whole numbers, at least 1.")
    reading: dict[str, Any] = {
        "variable": variable,
        "imag_variable": imag_variable,
        "antennas_per_point": list(map(int, counts)) or None,
        "fft_size": fft_size,
        "gain_db": gain,
    }
    info = inspect_channels(file, axes, **reading)
    job = solve_job.plan(
        info,
        sinr_db=_decibels("--sinr-db", sinr_db),
        noise_dbm=_decibels("--noise-dbm", noise_dbm),
        max_power_dbm=_decibels("--max-power-dbm", max_power_dbm),
        weights=_numbers("--weights", weights),
        awake_power=_numbers("--awake-power", awake_power),
        serving=_numbers("--serving", serving),
        scheme=scheme.value if serving is None else "cscb-given",
        objective=objective.value,
        method=method.casefold(),
        exact=exact,
    )
    if out is not None:
        check_destination(out, file)
    h_freq = read_channels(
        file,
        axes,
        conjugate=conjugate,
        nan="missing" if nan is Nan.MISSING else "refuse",
        **reading,
    )
    answers = solve_job.run(job, h_freq)
    if out is not None:
        write_solution(out, solve_output.stored_values(job, answers), conjugate=conjugate)
    if as_json:
        tell(solve_output.describe(job))
        solve_output.print_json(answers)
    else:
        solve_output.print_table(job, answers)


def _numbers(option: str, text: str | None) -> list[float]:
    """A comma-separated list; empty for an option that was left out."""
    if text is None:
        return []
    try:
        return [float(word) for word in text.replace("−", "-").strip("[] ").split(",")]
    except ValueError:
        raise InputError(
            f"{option} is {text!r}; expected a number, or several with commas between them."
        ) from None


def _decibels(option: str, text: str | None) -> list[float]:
    values = _numbers(option, text)
    if not all(abs(value) <= _MAX_DECIBELS for value in values):
        raise InputError(f"{option} is {text!r}; expected decibels within ±{_MAX_DECIBELS}.")
    return values
