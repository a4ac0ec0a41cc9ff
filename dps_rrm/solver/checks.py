"""Check a caller's arguments once, and flatten them into a ``Problem``."""

import cmath

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_rrm.arrays import BoolArray, ComplexArray
from dps_rrm.errors import InputError
from dps_rrm.solver.compiled import covariance_factor
from dps_rrm.solver.problem import Problem
from dps_rrm.solver.threads import run_in_slices

_MAX_TARGET_DB = 100.0  # Beyond this, double precision cannot tell signal from interference.


def check_problem(
    h: ArrayLike,
    sinr_target_db: ArrayLike,
    noise_power: ArrayLike,
    *,
    candidates: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    max_power: ArrayLike | None = None,
    covariance: bool = False,
    per_point: dict[str, NDArray] | None = None,
) -> tuple[Problem, tuple[int, ...]]:
    """Broadcast the arguments of ``minimize_power`` against each other.

    Further arguments ``[..., num_bs]``, by name in ``per_point``, take part in the batch's shape.

    Returns:
        The flat batch, and the shape of the batch axes that it stands for.

    Raises:
        InputError: Naming the argument, what came and what was expected.
    """
    channel = _channel(h, covariance)
    num_ut, num_bs = channel.shape[-4:-2]
    target_db = real_array("sinr_target_db", sinr_target_db)
    require(
        "sinr_target_db",
        target_db,
        np.abs(target_db) <= _MAX_TARGET_DB,
        f"a finite value within ±{_MAX_TARGET_DB:g} dB",
    )
    caps = real_array("max_power", np.inf if max_power is None else max_power)
    require("max_power", caps, caps > 0, "positive watts (inf for no cap)")
    arguments = {
        "h": (channel, "", channel.shape[-4:]),
        "sinr_target_db": (10 ** (target_db / 10), "num_ut", (num_ut,)),
        "noise_power": (_positive("noise_power", noise_power), "num_ut", (num_ut,)),
        "candidates": (_mask(candidates), "num_ut, num_bs", (num_ut, num_bs)),
        "weights": (_positive("weights", 1.0 if weights is None else weights), "num_bs", (num_bs,)),
        "max_power": (caps, "num_bs", (num_bs,)),
    }
    batch_shape: tuple[int, ...] = ()
    for name, (array, axes, core) in arguments.items():
        batch_shape = _widen(batch_shape, name, array, axes, core)
    for name, array in (per_point or {}).items():
        batch_shape = _widen(batch_shape, name, array, "num_bs", (num_bs,))
    flat = (flatten(array, batch_shape, core) for array, _, core in arguments.values())
    return Problem(*flat), batch_shape


def real_array(name: str, value: ArrayLike) -> NDArray:
    """``value`` in double precision."""
    return _numbers(name, value, "iuf", "real numbers").astype(np.float64, copy=False)


def require(name: str, array: NDArray, valid: BoolArray, expected: str) -> None:
    """Name the first entry that is not ``valid``."""
    if not (valid.all() if valid.ndim else valid):
        index = tuple(int(i) for i in np.unravel_index(np.argmin(valid), valid.shape))
        place = f"{name}{list(index)}" if index else name
        raise InputError(f"{place} is {array[index]}; expected {expected}")


def flatten(array: NDArray, batch_shape: tuple[int, ...], core: tuple[int, ...]) -> NDArray:
    """Broadcast to ``batch_shape + core`` and merge the batch axes."""
    if array.shape != batch_shape + core:
        full = np.empty(batch_shape + core, array.dtype)
        full[...] = array
        array = full
    return array.reshape((-1, *core))


def _numbers(name: str, value: ArrayLike, kinds: str, expected: str) -> NDArray:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name} is not an array of {expected}: {error}") from error
    if array.dtype.kind not in kinds:
        raise InputError(f"{name} holds {array.dtype.name} values; expected {expected}")
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; expected {expected} throughout")
    return array


def _positive(name: str, value: ArrayLike) -> NDArray:
    array = real_array(name, value)
    require(name, array, (array > 0) & (array < np.inf), "a positive, finite value")
    return array


def _mask(candidates: ArrayLike | None) -> NDArray:
    if candidates is None:
        return np.array(True)
    # Integers are refused, since a list of point indices would pass for a mask.
    return _numbers("candidates", candidates, "b", "a boolean mask [..., num_ut, num_bs]")


def _channel(h: ArrayLike, covariance: bool) -> ComplexArray:
    """``[..., num_ut, num_bs, rank, num_bs_ant]``."""
    array = _numbers("h", h, "iufc", "complex or real numbers")
    num_core = 4 if covariance else 3
    core = array.shape[-num_core:]
    if len(core) < num_core or 0 in core or (covariance and core[-1] != core[-2]):
        axes = "num_ut, num_bs, num_bs_ant" + ", num_bs_ant" * covariance
        raise InputError(f"h has shape {array.shape}; expected [..., {axes}], each at least 1")
    if not _sums_are_finite(array):
        require("h", array, np.isfinite(array), "a finite value (0 for a missing link)")
    return _factor(array) if covariance else array[..., None, :]


def _sums_are_finite(array: NDArray) -> bool:
    """A quick pass over a large batch: on all cores, and without a mask of its size."""
    sums = []

    def add(start: int, stop: int) -> None:
        with np.errstate(all="ignore"):
            sums.append(array[start:stop].sum())

    run_in_slices(add, len(array), cost_us=1e-3 * array[:1].size)
    return all(map(cmath.isfinite, sums))


def _factor(covariance: NDArray) -> ComplexArray:
    precision = covariance.dtype if covariance.dtype.kind in "fc" else np.float64
    error = np.zeros(covariance.shape[:-2])
    factor = covariance_factor(covariance, error.reshape(-1))
    valid = error <= np.sqrt(np.finfo(precision).eps)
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
