"""DeepMIMO's datasets, or their arrays, as the plugin's ``h_freq``."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm import checks
from dps_rrm.arrays import ComplexArray, as_numpy
from dps_rrm.errors import InputError
from dps_rrm.files.axes import arrange
from dps_rrm.files.channels import read_channels
from dps_rrm.files.deepmimo_file import POLARISATIONS, Place, join_links
from dps_rrm.files.variable import Numeric

_AXES = ("ut", "ut_ant", "ant", "freq", "time")
_FROM_MATLAB = "For a dataset that MATLAB saved, give the path of its file."


class _Point(NamedTuple):
    """One point's array for each polarisation, and what its dataset says about them."""

    channels: dict[str, ArrayLike]
    user_positions: Any = None
    fft_size: int | None = None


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
    members = _members(channels)
    if not members:
        raise InputError("channels is empty; give one array for each point.")
    arrays, sizes = {}, set()
    for time, scene in enumerate(members if all(map(_is_scene, members)) else [members]):
        points = [_point(item, f"channels[{bs}]") for bs, item in enumerate(scene)]
        _check_same_users(points)
        for bs, point in enumerate(points):
            sizes.add(point.fft_size if fft_size is None else checks.count("fft_size", fft_size))
            for polarisation, channel in point.channels.items():
                arrays[Place((time, bs), (), polarisation)] = _checked(channel, f"channels[{bs}]")
    joined = join_links("channels", arrays, _AXES)
    if len(sizes) > 1 or not (size := sizes.pop()):
        raise InputError(
            "Give fft_size, DeepMIMO's parameter subcarriers: the channels do not tell one value."
        )
    h_freq = arrange(joined.load(), ("time", "bs", *_AXES), joined.dtype)
    h_freq *= size**0.5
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


def _point(item: Any, name: str) -> _Point:
    if not isinstance(item, Mapping):
        return _Point({"": item})
    try:
        if "user" not in item.keys():  # noqa: SIM118 -- Version 4's ``in`` computes the entry.
            channel, parameters = item["channel"], item["ch_params"]
            if not parameters["freq_domain"]:
                raise InputError(f"{name} holds paths, not subcarriers. Set freq_domain=True.")
            return _Point({"": channel}, item["rx_pos"], int(parameters["ofdm"]["subcarriers"]))
        if not isinstance(users := item["user"], Mapping):
            raise InputError(f"{name} has an entry for each user. {_FROM_MATLAB}")
        if "VV" not in users:
            return _Point({"": users["channel"]}, users.get("location"))
        return _Point({x: users[x]["channel"] for x in POLARISATIONS}, users["VV"].get("location"))
    except KeyError as error:
        raise InputError(f"{name} is no DeepMIMO dataset: it lacks {error}.") from None


def _check_same_users(points: list[_Point]) -> None:
    known = [(bs, p.user_positions) for bs, p in enumerate(points) if p.user_positions is not None]
    for bs, positions in known[1:]:
        if not np.array_equal(positions, known[0][1]):
            raise InputError(
                f"channels[{bs}] has its users in other places than channels[{known[0][0]}]. "
                "Load one receiver set (rx_sets), the same for every point."
            )


def _checked(channel: ArrayLike, name: str) -> Numeric:
    array = as_numpy(channel)
    if array.dtype.kind not in "iufc" or array.ndim not in (4, 5) or not array.size:
        raise InputError(
            f"{name} is {array.dtype.name} {list(array.shape)}; expected numbers [num_ut, "
            f"num_ut_ant, num_bs_ant, num_subcarriers], optionally followed by time. {_FROM_MATLAB}"
        )
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(f"{name} has NaN or infinity at {place}. A blocked link is 0.")
    return Numeric(name, array.shape, array.dtype, lambda: array)
