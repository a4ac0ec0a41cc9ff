"""The work of ``dps-rrm solve``: fit the options to the file, then solve it piece by piece."""

import warnings
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track

import dps_rrm
from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray
from dps_rrm.checks import MAX_DB
from dps_rrm.direction import uplink_warning
from dps_rrm.errors import InputError
from dps_rrm.files import ChannelInfo
from dps_rrm.solver.combiners import Combined, alternate, improve
from dps_rrm.solver.problem import GAP
from dps_rrm.solver.solution import Solution, Status

Answers = dict[str, np.ndarray]
"""Fields of ``Solution`` and any ``combiner``; from ``run``, ``[scheme, instance axes, ...]``."""

FIELDS = ("status", "objective", "lower_bound", "serving", "bs_power", "iterations", "precoder")

# The solver's memory grows with the square of the users and of the antennas.
_LIMITS = {
    "users": 1024,
    "antennas a user": 64,
    "points": 512,
    "antennas": 256,
    "instances": 1_000_000,
}
_LEAST_SHARE = 1e-6  # Of the margin's prices, for a point below the highest share of its cap.
_INSTANCE_AXES = ("batch", "time", "freq")
_ENTRIES_PER_PIECE = 2**20


@dataclass(frozen=True)
class Job:
    """A file and the options, checked against each other; arrays are per user or per point."""

    info: ChannelInfo
    sinr_target_db: FloatArray
    noise_power: FloatArray
    max_power: FloatArray
    weights: FloatArray
    awake_power: FloatArray
    serving: FloatArray
    schemes: tuple[str, ...]
    candidates: int | None
    objective: str
    method: str
    exact: bool

    @property
    def instance_axes(self) -> list[tuple[str, int]]:
        """Names and lengths of the axes that count instances, in the file's order."""
        axes = zip(self.info.axes, self.info.file_shape, strict=True)
        return [(name, length) for name, length in axes if name in _INSTANCE_AXES]

    @property
    def fills_caps(self) -> bool:
        """Whether the objective is measured against the caps, and not in watts."""
        return self.objective in ("margin", "sinr")


def check_shape(info: ChannelInfo) -> None:
    """Refuse a channel that is too large to solve, and point out axes that may be wrong."""
    batch, *sizes, num_times, num_frequencies = info.shape
    sizes.append(batch * num_times * num_frequencies)
    for (what, limit), size in zip(_LIMITS.items(), sizes, strict=True):
        if size > limit:
            raise InputError(
                f"The channel is too large: {size:,} {what}, and the limit is {limit:,}. Does "
                f"--axes {','.join(info.axes)} match its shape {list(info.file_shape)}?"
            )
    if info.assumed_axes:
        warnings.warn(
            f"The array has fewer axes than --axes names. Taking {','.join(info.assumed_axes)} "
            "to have length 1, since MATLAB drops such axes from the end.",
            stacklevel=1,
        )
    if message := uplink_warning(info.shape):
        warnings.warn(message, stacklevel=1)


def numbers(option: str, text: str | None) -> list[Any]:
    """A comma-separated list, with whole numbers as ``int``; empty if the option was left out."""
    words = [] if text is None else text.replace("−", "-").strip("[] ").split(",")
    try:
        return [int(x) if x.is_integer() and abs(x) < 2**31 else x for x in map(float, words)]
    except ValueError:
        raise InputError(f"{option} is {text!r}; expected numbers with commas between.") from None


def each(option: str, text: str | None, owners: tuple[int, str], default: float) -> FloatArray:
    """An option's value for each of ``owners``, such as ``(6, "user")``."""
    values, (count, owner) = numbers(option, text) or [default], owners
    if len(values) not in (1, count):
        raise InputError(
            f"{option} has {len(values)} values; expected one, or one for each {owner} ({count})."
        )
    return np.full(count, values, float)


def decibels(option: str, text: str | None, owners: tuple[int, str], default: float) -> FloatArray:
    if not all(abs(value) <= MAX_DB for value in numbers(option, text)):
        raise InputError(f"{option} is {text!r}; expected decibels within ±{MAX_DB:g}.")
    return each(option, text, owners, default)


def watts(dbm: FloatArray) -> FloatArray:
    return 10 ** ((dbm - 30) / 10)


def run(job: Job, h_freq: ComplexArray) -> Answers:
    """Solve every instance; pieces bound the solver's memory and let Ctrl-C through."""
    h = _instances(job, h_freq)
    step = max(1, _ENTRIES_PER_PIECE // h[0].size) if job.method == "newton" else 1
    console, starts = Console(stderr=True), range(0, len(h), step)
    quiet = len(starts) == 1 or not console.is_terminal
    answers: Answers = {}
    for start in track(starts, "Solving", console=console, transient=True, disable=quiet):
        searched: dict[str, Combined] = {}
        for number, scheme in enumerate(job.schemes):
            for name, part in _solve(job, scheme, h[start : start + step], searched).items():
                if name not in answers:
                    shape = len(job.schemes), len(h), *part.shape[1:]
                    answers[name] = np.empty(shape, part.dtype)
                answers[name][number, start : start + step] = part
    outer = (len(job.schemes), *(length for _, length in job.instance_axes))
    return {name: flat.reshape(outer + flat.shape[2:]) for name, flat in answers.items()}


def _instances(job: Job, h_freq: ComplexArray) -> ComplexArray:
    """``[instance, ut, bs, ut_ant, bs_ant]``, counting instances in the file's order."""
    axes = job.instance_axes
    order = sorted(range(len(axes)), key=lambda axis: _INSTANCE_AXES.index(axes[axis][0]))
    h = h_freq.transpose(0, 5, 6, 1, 3, 2, 4)
    h = h.reshape(*(axes[axis][1] for axis in order), *h.shape[3:])
    return np.moveaxis(h, range(len(order)), order).reshape(-1, *h.shape[-4:])


def _solve(job: Job, scheme: str, h: ComplexArray, searched: dict[str, Combined]) -> Answers:
    """``searched`` keeps the combiners found for these instances: jt starts from those of dps."""
    by_gain = np.argsort(-np.linalg.matrix_norm(h.astype(np.complex128)), axis=-1, stable=True)
    rank = by_gain.argsort(axis=-1)
    fixed, candidates = rank == 0, rank < (job.candidates or h.shape[2])
    if scheme == "cscb-given":
        fixed[:] = job.serving[:, None] == np.arange(h.shape[2])
    if scheme.startswith("cscb"):
        candidates = fixed
    if h.shape[-2] > 1:
        answers = _solve_with_combiners(job, scheme, h, fixed, candidates, searched)
    else:
        problem = h[..., 0, :], np.zeros(len(h)), candidates
        solution = _minimize(job, job.noise_power, *problem, joint=scheme == "jt")
        answers = {name: getattr(solution, name) for name in FIELDS}
        if "jt" in job.schemes:
            answers["joint_precoder"] = solution.joint_precoder
    if job.objective != "sinr":
        return answers
    reached, bound = _inverse(answers["objective"]), _inverse(answers["lower_bound"])
    return answers | {"objective": reached, "lower_bound": reached, "upper_bound": bound}


def _solve_with_combiners(
    job: Job,
    scheme: str,
    h: ComplexArray,
    fixed: BoolArray,
    candidates: BoolArray,
    searched: dict[str, Combined],
) -> Answers:
    h = h / np.sqrt(job.noise_power)[:, None, None, None]
    cost, bound = _without_interference(job, h, candidates)
    cheapest = cost.argmin(axis=-1, keepdims=True) == np.arange(h.shape[2])
    stages = [fixed] if scheme.startswith("cscb") else [fixed, cheapest & candidates, candidates]
    least_price = _LEAST_SHARE / job.max_power if job.fills_caps else job.weights
    if (start := "dps" if scheme == "jt" else scheme) not in searched:
        searched[start] = alternate(partial(_minimize, job, 1.0), h, stages, least_price)
    found = deepcopy(searched[start])
    if scheme == "jt":
        improve(partial(_minimize, job, 1.0, joint=True), h, candidates, least_price, found)
        bound = _jointly_without_interference(job, h * candidates[..., None, None])
    answers = {name: getattr(found.solution, name) for name in FIELDS}
    if "jt" in job.schemes:
        answers["joint_precoder"] = found.beams
    bound = np.minimum(bound, answers["objective"])
    status = np.where(found.solution.feasible, Status.FEASIBLE, Status.UNDECIDED)
    status[bound >= answers["objective"] * (1 - GAP)] = Status.OPTIMAL
    status[np.isinf(bound)] = Status.INFEASIBLE
    return answers | {"status": status, "lower_bound": bound, "combiner": found.combiner}


def _minimize(
    job: Job,
    noise_power: FloatArray | float,
    h: ComplexArray,
    offset_db: FloatArray,
    candidates: BoolArray,
    joint: bool = False,
) -> Solution:
    """The common SINR comes back as its inverse, so that less is better under every objective."""
    options: dict[str, Any] = {"candidates": candidates, "max_power": job.max_power}
    if job.objective == "sinr":
        best = dps_rrm.maximize_sinr(h, noise_power, joint=joint, **options)
        inverses = _inverse(best.objective), _inverse(best.upper_bound)
        return replace(best, objective=inverses[0], lower_bound=inverses[1])
    problem = (h, job.sinr_target_db + offset_db[:, None], noise_power)
    if job.objective == "energy":
        return dps_rrm.minimize_energy(*problem, job.awake_power, weights=job.weights, **options)
    options |= {"method": job.method, "joint": joint}
    if job.objective == "margin":
        return dps_rrm.minimize_margin(*problem, exact=job.exact, **options)
    return dps_rrm.minimize_power(*problem, weights=job.weights, **options)


def _inverse(values: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore"):
        return 1 / values


def _power_alone(job: Job, h: ComplexArray) -> FloatArray:
    """What each link needs without interference, ``[batch, ut, bs]``. ``sinr`` asks for 0 dB."""
    with np.errstate(divide="ignore", over="ignore"):
        return 10 ** (job.sinr_target_db[:, None] / 10) / np.linalg.matrix_norm(h, ord=2) ** 2


def _without_interference(
    job: Job, h: ComplexArray, candidates: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Each link's objective if its user were alone, and a bound that holds for any combiners."""
    power = np.where(candidates, _power_alone(job, h), np.inf)
    if job.fills_caps:
        cost = power / job.max_power
        together = power.min(axis=-1).sum(axis=-1) / job.max_power.sum()
    else:
        radiated = np.where(power > job.max_power, np.inf, power * job.weights)
        cost = radiated + job.awake_power
        together = radiated.min(axis=-1).sum(axis=-1) + job.awake_power.min()
    return cost, np.maximum(together, cost.min(axis=-1).max(axis=-1))


def _jointly_without_interference(job: Job, h: ComplexArray) -> FloatArray:
    """That bound for all points as one array. The margin is at least the points' mean share."""
    price = 1 / (job.max_power * len(job.max_power)) if job.fills_caps else job.weights
    stacked = (h / np.sqrt(price)[:, None, None]).swapaxes(2, 3)
    stacked = stacked.reshape(*h.shape[:2], 1, h.shape[3], -1)
    return _power_alone(job, stacked).sum(axis=(1, 2))
