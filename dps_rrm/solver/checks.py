"""Check a caller's arguments once, and flatten them into a ``Problem``."""

import math
import sys
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_rrm.arrays import BoolArray, ComplexArray, as_numpy
from dps_rrm.errors import InputError
from dps_rrm.solver.compiled import covariance_factor
from dps_rrm.solver.problem import Problem

Covariance = bool | Literal["stacked"]
"""Whether ``h`` holds channels, a covariance for each link, or each user's over all points."""


class Range(NamedTuple):
    """The values that an argument may take, both ends included, and how an error names them."""

    low: float
    high: float
    expected: str


_LEAST, _MOST = math.ulp(0.0), sys.float_info.max
RATING = Range(_LEAST, _MOST, "positive, finite watts")
NOT_NEGATIVE = Range(0.0, _MOST, "a finite value, at least 0")
_POSITIVE = Range(_LEAST, _MOST, "a positive, finite value")
_CAP = Range(_LEAST, math.inf, "positive watts (inf for no cap)")
_MASK = "a boolean mask [..., num_ut, num_bs]"
# Beyond this, double precision cannot tell signal from interference.
_TARGET_DB = Range(-100.0, 100.0, "a finite value within ±100 dB")


def check_problem(
    h: ArrayLike,
    sinr_target_db: ArrayLike,
    noise_power: ArrayLike,
    candidates: ArrayLike | None = None,
    max_power: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    covariance: Covariance = False,
    joint: bool = False,
    awake: NDArray | None = None,
) -> tuple[Problem, tuple[int, ...]]:
    """Broadcast the arguments of ``minimize_power`` against each other.

    The ``awake`` powers of ``minimize_energy`` only take part in the batch's shape.

    Returns:
        The flat batch, and the shape of the batch axes that it stands for.

    Raises:
        InputError: Naming the argument, what came and what was expected.
    """
    channel = _channel(h, covariance, joint)
    num_ut, num_bs = channel.shape[-4:-2]
    target_db = in_range("sinr_target_db", sinr_target_db, _TARGET_DB)
    caps = np.inf if max_power is None else in_range("max_power", max_power, _CAP)
    noise = in_range("noise_power", noise_power, _POSITIVE)
    # Integers are refused, since a list of point indices would pass for a mask.
    mask = True if candidates is None else _numbers("candidates", candidates, "b", _MASK)
    weight = 1.0 if weights is None else in_range("weights", weights, _POSITIVE)
    arguments = [
        ("sinr_target_db", 10 ** (target_db / 10), "num_ut", (num_ut,)),
        ("noise_power", noise, "num_ut", (num_ut,)),
        ("candidates", mask, "num_ut, num_bs", (num_ut, num_bs)),
        ("weights", weight, "num_bs", (num_bs,)),
        ("max_power", caps, "num_bs", (num_bs,)),
    ]
    batch_shape = channel.shape[:-4]
    for name, value, axes, core in arguments:
        batch_shape = _widen(batch_shape, name, np.asarray(value), axes, core)
    if awake is not None:
        batch_shape = _widen(batch_shape, "awake_power", awake, "num_bs", (num_bs,))
    flat = [flatten(channel, batch_shape, channel.shape[-4:])]
    flat += [flatten(np.asarray(value), batch_shape, core) for _, value, _, core in arguments]
    coherent = not covariance or covariance == "stacked"
    return Problem(*flat, coherent), batch_shape  # type: ignore[arg-type, call-arg]


def in_range(name: str, value: ArrayLike, allowed: Range) -> NDArray:
    """``value`` in double precision."""
    low, high, expected = allowed
    if type(value) in (int, float) and low <= value <= min(high, _MOST):  # type: ignore[operator]
        return np.array(value, float)  # This spares a small solve a fifth of its time.
    array = _numbers(name, value, "iuf", "real numbers").astype(np.float64, copy=False)
    require(name, array, (array >= low) & (array <= high), expected)
    return array


def require(name: str, array: NDArray, valid: BoolArray, expected: str) -> None:
    """Name the first entry that is not ``valid``."""
    if np.count_nonzero(valid) < valid.size:
        index = tuple(int(i) for i in np.unravel_index(np.argmin(valid), valid.shape))
        place = f"{name}{list(index)}" if index else name
        raise InputError(f"{place} is {array[index]}; expected {expected}")


def flatten(value: NDArray, batch_shape: tuple[int, ...], core: tuple[int, ...]) -> NDArray:
    """Broadcast to ``batch_shape + core`` and merge the batch axes."""
    if value.shape != batch_shape + core:
        full = np.empty(batch_shape + core, value.dtype)
        full[...] = value
        value = full
    return value.reshape((-1, *core))


def _numbers(name: str, value: ArrayLike, kinds: str, expected: str) -> NDArray:
    try:
        array = as_numpy(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} is not an array of {expected}: {error}") from error
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} holds {array.dtype.name} values; expected {expected}")
    if array is not value and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; expected {expected} throughout")
    return array


def _channel(h: ArrayLike, covariance: Covariance, joint: bool) -> ComplexArray:
    """``[..., num_ut, num_bs, rank, num_bs_ant]``."""
    array = _numbers("h", h, "iufc", "complex or real numbers")
    stacked = isinstance(covariance, str)
    if (stacked and covariance != "stacked") or getattr(covariance, "ndim", False):
        raise InputError(f"covariance is {covariance!r}; expected False, True or 'stacked'")
    repeated = 2 if stacked else 1 if covariance else 0  # The last axes come twice.
    core = array.shape[-3 - repeated :]
    if len(core) < 3 + repeated or 0 in core or core[3:] != core[3 - repeated : 3]:
        axes = "num_ut, num_bs, num_bs_ant" + ("", ", num_bs_ant", ", num_bs, num_bs_ant")[repeated]
        hint = ". One covariance over all points needs covariance='stacked'"
        raise InputError(
            f"h has shape {array.shape}; expected [..., {axes}], each at least 1"
            + hint * (joint and repeated == 1)
        )
    require("h", array, np.isfinite(array), "a finite value (0 for a missing link)")
    if not stacked:
        return _factor(array) if covariance else array[..., None, :]
    columns = core[1] * core[2]
    rows = _factor(array.reshape(*array.shape[:-4], columns, columns))
    if joint:
        return rows.reshape(*rows.shape[:-1], *core[1:3]).swapaxes(-3, -2)
    return covariance_factor(np.einsum("...qaqb->...qab", array))


def _factor(covariance: NDArray) -> ComplexArray:
    precision = covariance.dtype if covariance.dtype.kind in "fc" else np.float64
    factor = covariance_factor(covariance)
    miss = np.abs(factor.conj().mT @ factor - covariance).max(axis=(-2, -1))
    valid = miss <= np.sqrt(np.finfo(precision).eps) * np.abs(np.linalg.trace(covariance))
    if not valid.all():
        index = [int(i) for i in np.argwhere(~valid)[0]]
        raise InputError(f"h{index} is not Hermitian positive semidefinite; expected a covariance")
    return factor


def _widen(
    batch_shape: tuple[int, ...], name: str, array: NDArray, axes: str, core: tuple[int, ...]
) -> tuple[int, ...]:
    """The batch shape that also covers this argument."""
    if array.ndim == 0 or array.shape in (core, batch_shape + core):
        return batch_shape
    try:
        shape = np.broadcast_shapes(batch_shape + core, array.shape)
    except ValueError:
        shape = ()
    if shape[-len(core) :] != core:
        raise InputError(
            f"{name} has shape {array.shape}; expected [..., {axes}], "
            f"which broadcasts with {batch_shape + core}"
        )
    return shape[: -len(core)]
