"""DeepMIMO's datasets, or their arrays, as the plugin's ``h_freq``."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm.arrays import ComplexArray, as_numpy
from dps_rrm.errors import InputError
from dps_rrm.files.channels import read_channels
from dps_rrm.files.deepmimo_file import POLARISATIONS, with_polarisations
from dps_rrm.files.variable import complex_type

_LAYOUT = "[num_ut, num_ut_ant, num_bs_ant, num_subcarriers], and optionally a last axis of time"
_FROM_MATLAB = "For a dataset that MATLAB saved, give the path of its file."


@dataclass(frozen=True)
class _Point:
    """One point's array, and what its dataset says about it."""

    channel: ArrayLike
    fft_size: int | None = None
    user_positions: ArrayLike | None = None


def from_deepmimo(channels: Any, *, fft_size: int | None = None) -> ComplexArray:
    """Join DeepMIMO's frequency-domain channels of several points over the same users.

    Args:
        channels: A dataset of version 2, 3 or 4, the path of one that MATLAB saved, or a list with
            a dataset or an array for each point. An array is ``[num_ut, num_ut_ant, num_bs_ant,
            num_subcarriers]``, optionally with a last axis of time. Smaller arrays of antennas are
            padded with zeros. The scenes of a dynamic dataset follow each other in time.
        fft_size: DeepMIMO's parameter ``subcarriers``: all of them, not only those selected.
            DeepMIMO divides each gain by it, and the plugin shares power among subcarriers
            itself, so the division is undone. 1 leaves the numbers as they are. A dataset of
            version 4 knows its own, and so does a file that holds the generator's parameters.

    Returns:
        ``h_freq``, ``[1, num_ut, num_ut_ant, num_bs, num_bs_ant, num_times, num_subcarriers]``.
    """
    if isinstance(channels, str | bytes | os.PathLike):
        return read_channels(channels, "deepmimo", fft_size=fft_size)
    if fft_size is not None and (not isinstance(fft_size, Integral) or fft_size < 1):
        raise InputError(f"fft_size must be DeepMIMO's number of subcarriers, not {fft_size!r}.")
    members = _members(channels)
    if not members or not all(map(_is_scene, members)):
        members = [members]
    scenes = [_scene(_members(scene), fft_size) for scene in members]
    if len({scene.shape for scene in scenes}) > 1:
        raise InputError("The scenes differ in their users or antennas. Give one: dataset[0].")
    return scenes[0] if len(scenes) == 1 else np.concatenate(scenes, axis=-2)


def _scene(members: list[Any], fft_size: int | None) -> ComplexArray:
    given = [_point(item, bs) for bs, item in enumerate(members)]
    points = [_checked(point.channel, bs) for bs, point in enumerate(given)]
    if not points:
        raise InputError("channels is empty; give one array for each point.")
    _check_alike(points)
    _check_same_users(given)
    sizes = {fft_size or point.fft_size for point in given}
    if len(sizes) > 1 or not (fft_size := sizes.pop()):
        raise InputError(
            "Give fft_size, DeepMIMO's parameter subcarriers: the channels do not tell one value."
        )
    num_ut, num_ut_ant, _, num_times, num_subcarriers = points[0].shape
    num_bs_ant = max(point.shape[2] for point in points)
    shape = (1, num_ut, num_ut_ant, len(points), num_bs_ant, num_times, num_subcarriers)
    h_freq = np.zeros(shape, complex_type(*(point.dtype for point in points)))
    for bs, point in enumerate(points):
        h_freq[0, :, :, bs, : point.shape[2]] = point
    h_freq *= np.sqrt(float(fft_size))
    return h_freq


def _members(channels: Any) -> list[Any]:
    """The points of a dataset, or the scenes of a dynamic one."""
    # Iterating over one point's array would take its users for points.
    if isinstance(channels, np.ndarray) and channels.dtype != object:
        raise InputError("channels must be a list with one array for each point: [h] for one.")
    if isinstance(channels, Mapping):
        return [channels]
    own = _own(channels)
    return [
        _members(item) if "n_scenes" in own or "datasets" in _own(item) else item
        for item in own.get("datasets", channels)
    ]


def _own(item: Any) -> dict[str, Any]:
    # DeepMIMO's containers pass unknown attributes on to their members, so hasattr cannot tell.
    return getattr(item, "__dict__", {})


def _is_scene(item: Any) -> bool:
    return isinstance(item, list) and any(isinstance(point, Mapping) for point in item)


def _point(item: Any, bs: int) -> _Point:
    if not isinstance(item, Mapping):
        return _Point(item)
    try:
        if "user" in item.keys():  # noqa: SIM118 -- Version 4's ``in`` computes what is asked for.
            return _older_point(item["user"])
        channel, parameters = item["channel"], item["ch_params"]
        if not parameters["freq_domain"]:
            raise InputError(
                f"channels[{bs}] holds paths, not subcarriers. Compute it with freq_domain=True."
            )
        return _Point(channel, int(parameters["ofdm"]["subcarriers"]), item["rx_pos"])
    except KeyError as error:
        raise InputError(f"channels[{bs}] is no DeepMIMO dataset: it lacks {error}.") from None


def _older_point(users: Any) -> _Point:
    """One point of version 2 or 3."""
    if not isinstance(users, Mapping):
        raise InputError(f"channels has an entry for each user. {_FROM_MATLAB}")
    if "VV" not in users:
        return _Point(users["channel"], None, users.get("location"))
    arrays = {name: as_numpy(users[name]["channel"]) for name in POLARISATIONS}
    return _Point(with_polarisations(arrays, 2), None, users["VV"].get("location"))


def _check_same_users(points: list[_Point]) -> None:
    known = [(bs, p.user_positions) for bs, p in enumerate(points) if p.user_positions is not None]
    for bs, positions in known[1:]:
        if not np.array_equal(positions, known[0][1]):
            raise InputError(
                f"channels[{bs}] has its users in other places than channels[{known[0][0]}]. "
                "Load one receiver set (rx_sets), the same for every point."
            )


def _checked(channel: ArrayLike, bs: int) -> np.ndarray:
    """One point's array, with time before frequency."""
    array = as_numpy(channel)
    if array.dtype == object:
        raise InputError(f"channels[{bs}] holds Python objects. {_FROM_MATLAB}")
    if array.dtype.kind not in "iufc" or array.ndim not in (4, 5) or not array.size:
        raise InputError(
            f"channels[{bs}] is {array.dtype.name} {list(array.shape)}; expected numbers {_LAYOUT}."
        )
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"channels[{bs}] has NaN or infinity at {place}. A blocked link is 0.")
    return np.moveaxis(array if array.ndim == 5 else array[..., None], -1, -2)


def _check_alike(points: list[np.ndarray]) -> None:
    shared = {0: "users", 1: "terminal antennas", 3: "time samples", 4: "subcarriers"}
    for bs, point in enumerate(points):
        for axis, meaning in shared.items():
            if point.shape[axis] != points[0].shape[axis]:
                raise InputError(
                    f"channels[{bs}] has {point.shape[axis]} {meaning} and channels[0] has "
                    f"{points[0].shape[axis]}. Only the points' own antennas may differ."
                )
