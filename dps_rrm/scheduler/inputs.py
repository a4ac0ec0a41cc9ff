"""One call's arguments, checked and broadcast."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.errors import InputError
from dps_rrm.feedback.reports import Feedback
from dps_rrm.numerics.threads import run_in_slices
from dps_rrm.scheduler.network import Network
from dps_rrm.scheduler.options import Options
from dps_rrm.scheduler.rates import RateTable


@dataclass(frozen=True)
class Inputs:
    """Arrays are ``[batch, num_ut]``, or ``[batch, num_ut, num_bs]`` where they describe links.

    Attributes:
        gain: Each link's power gain for one pair of antennas, without the estimation error.
        ports: Each point's antennas without the zeros that pad a small array, ``[batch, num_bs]``.
        serving_cell: -1 for a user for which the call names none.
        shared: The same CSI may come again in later TTIs, and nobody changes it meanwhile.
    """

    csi: ComplexArray | Feedback
    gain: FloatArray
    ports: IntArray
    noise: FloatArray
    backlog: FloatArray
    deadline: FloatArray
    offset: FloatArray
    retransmit_row: IntArray
    retransmit_size: IntArray
    retransmit_rank: IntArray
    second_row: IntArray
    second_size: IntArray
    rate_weight: FloatArray | None
    priority: FloatArray | None
    candidates: BoolArray
    rsrp: FloatArray | None
    distance: FloatArray | None
    csi_correlation: FloatArray
    csi_error: FloatArray
    csi_age: int
    serving_cell: IntArray
    age: FloatArray
    traffic_class: IntArray
    failed: BoolArray
    shared: bool

    @property
    def h(self) -> ComplexArray:
        """The CSI, where it must be explicit."""
        assert not isinstance(self.csi, Feedback)
        return self.csi

    @property
    def explicit(self) -> bool:
        """Whether the CSI is the channel itself, and not reports on it."""
        return not isinstance(self.csi, Feedback)

    @cached_property
    def trust(self) -> FloatArray:
        """The share of each link's power that the CSI still describes."""
        return (self.csi_correlation / (1 + self.csi_error)) ** 2

    @property
    def antennas(self) -> int:
        """Of a point."""
        return self.csi.shape[4]

    @property
    def single_antenna(self) -> bool:
        """Whether the terminals have no combiner to choose."""
        return self.csi.shape[2] == 1

    @property
    def symbols(self) -> int:
        return self.csi.shape[5]

    @cached_property
    def active(self) -> BoolArray:
        return (self.backlog > 0) | (self.retransmit_size + self.second_size > 0)


@dataclass(frozen=True)
class Estimate:
    """``h_freq`` with ``Inputs.gain`` and ``ports``, which a study's schemes and TTIs share."""

    h: ComplexArray
    gain: FloatArray
    ports: IntArray

    @classmethod
    def of(cls, h_freq: ArrayLike) -> "Estimate":
        h = checks.channel(h_freq)
        return cls(h, *mean_gain(h))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.h.shape


def axes_of(shape: tuple[int, ...]) -> tuple[dict[str, int], dict[str, int]]:
    """The axes of the users and of the links, for a shape of ``h_freq``."""
    users = {"batch": shape[0], "num_ut": shape[1]}
    return users, {**users, "num_bs": shape[3]}


def checked_inputs(
    options: Options,
    network: Network,
    csi: Estimate | Feedback,
    noise: FloatArray,
    last_rank: IntArray,
    shared: bool,
    call: dict[str, Any],
) -> Inputs:
    """Check and broadcast the keywords of a ``call``. ``last_rank`` is ``State.rank``."""
    (batch, _, receivers, num_bs, antennas, *_), (users, links) = csi.shape, axes_of(csi.shape)

    def read(name: str, low: float, high: float, axes: dict[str, int], default: Any = None) -> Any:
        if call[name] is None:
            return None if default is None else np.full(tuple(axes.values()), default)
        return checks.numbers(name, call[name], low, high, **axes)

    if options.max_streams > receivers:
        raise InputError(
            f"max_streams is {options.max_streams}, but the terminals in h_freq have "
            f"{receivers} antennas; each stream needs one"
        )
    if call["rate_weight"] is not None and not options.raising:
        raise InputError("rate_weight needs raise_targets=True; otherwise no rate is maximised")
    if (age := checks.number("csi_age", call["csi_age"], 0, 1e6)) % 1:
        raise InputError(f"csi_age is {age:g}; expected a whole number of TTIs")
    blocks = options.rate_table, network.edges, users, min(options.max_streams, antennas), last_rank
    row, size, rank = retransmissions("retransmit", call, *blocks)
    second_row, second_size, _ = retransmissions("second_retransmit", call, *blocks)
    allowed = True if call["candidates"] is None else call["candidates"]
    allowed = checks.mask("candidates", allowed, **links)
    failed = False if call["failed"] is None else call["failed"]
    error, rsrp = read("csi_error", 0, 1e30, links, 0.0), read("rsrp", 0, 1e100, links)
    if isinstance(csi, Feedback):
        _check_feedback(csi, options)
        csi = csi if options.rule.single_user else csi.one_for_each_point
        reported, gain = csi.links(noise)
        allowed, rsrp = allowed & reported, csi.gain * network.cap if rsrp is None else rsrp
    else:
        gain = csi.gain / (1 + error)
    return Inputs(
        csi=csi if isinstance(csi, Feedback) else csi.h,
        gain=gain,
        ports=csi.ports + np.zeros((batch, 1), np.int64),
        noise=noise,
        backlog=read("backlog", 0, np.inf, users, np.inf),
        deadline=read("deadline", -np.inf, np.inf, users, 0.0),
        offset=checks.spread("offset_db", checks.from_db("offset_db", call["offset_db"]), **users),
        retransmit_row=row,
        retransmit_size=size,
        retransmit_rank=rank,
        second_row=second_row,
        second_size=second_size,
        rate_weight=read("rate_weight", 0, 1e100, users),
        priority=read("priority", 0, 1e100, users),
        candidates=allowed,
        rsrp=rsrp,
        distance=read("distance", -1e100, 1e100, links),
        csi_correlation=link_correlation(call["csi_correlation"], users, links),
        csi_error=error,
        csi_age=int(age),
        serving_cell=checks.indices("serving_cell", call["serving_cell"], -1, num_bs - 1, **users),
        age=read("age", 0, np.inf, users, 0.0),
        traffic_class=checks.indices("traffic_class", call["traffic_class"], 0, 2**31, **users),
        failed=checks.mask("failed", failed, **users),
        shared=shared,
    )


def _check_feedback(feedback: Feedback, options: Options) -> None:
    if options.joint:
        raise InputError(
            "joint transmission needs h_freq: codebook feedback has no phases between points"
        )
    if feedback.subband_size != options.subband_size:
        raise InputError(
            f"the feedback is for subband_size={feedback.subband_size}, but the scheduler's is "
            f"{options.subband_size}"
        )


def mean_gain(h: ComplexArray) -> tuple[FloatArray, IntArray]:
    """Each link's power gain for one pair of real antennas, and each point's number of those."""
    samples = math.prod(h.shape[5:])
    rows = h.reshape(-1, *h.shape[2:5], samples).view(h.real.dtype)
    power = np.empty((*h.shape[:2], *h.shape[3:5]))
    by_user = power.reshape(-1, *h.shape[3:5])

    def work(start: int, stop: int) -> None:
        with np.errstate(all="ignore"):
            some = rows[start:stop]
            np.vecdot(some, some).sum(axis=1, dtype=np.float64, out=by_user[start:stop])

    run_in_slices(work, len(rows), cost_us=3e-4 * rows[:1].size)
    checks.refuse_non_finite(h, power)
    ports = h.shape[4] - (power[..., ::-1] != 0).any(axis=1).argmax(axis=-1)
    return power.sum(axis=-1) / (h.shape[2] * samples * ports[:, None]), ports


def noise_power(
    no: ArrayLike, shape: tuple[int, ...], warn: Callable[[str, str], None]
) -> FloatArray:
    """``no`` for each user. Sionna's runs along the first axes of ``h_freq``, from the batch on."""
    noise = checks.positive("no", no)
    batch, num_ut = shape[:2]
    if noise.shape == (batch,):
        if batch != num_ut:
            noise = noise[:, None]
        elif (noise != noise[:1]).any():
            warn(
                "axis of no",
                f"no has {batch} values, as many as the users and as the batch. It is read along "
                "the users, but Sionna reads it along the batch: pass no[:, None] for the batch, "
                "or no[None] for the users.",
            )
    elif noise.ndim > 2 and noise.size:
        first = noise[:, :, *[slice(1)] * (noise.ndim - 2)]
        if (noise == first).all():
            noise = first.reshape(noise.shape[:2])
    return checks.spread("no", noise, batch=batch, num_ut=num_ut)


def link_correlation(value: ArrayLike, users: dict[str, int], links: dict[str, int]) -> FloatArray:
    """``csi_correlation`` for each link. With fewer than three axes it is one for each user."""
    correlation = checks.numbers("csi_correlation", value, -1, 1)
    if correlation.ndim < 3:
        correlation = checks.spread("csi_correlation", correlation, **users)[..., None]
    return checks.spread("csi_correlation", correlation, **links)


def retransmissions(
    name: str,
    call: dict[str, Any],
    table: RateTable | None,
    edges: IntArray,
    users: dict[str, int],
    layers: int,
    last_rank: IntArray,
) -> tuple[IntArray, IntArray, IntArray]:
    """Each retransmission's row in the table, its size (0 where there is none) and its rank.

    They come from the keywords ``<name>_mcs`` and ``<name>_size``. The rank is the one nearest to
    the user's last on which subbands add up to the size.
    """
    mcs, size = call[f"{name}_mcs"], call[f"{name}_size"]
    none = np.zeros(tuple(users.values()), np.int64)
    if mcs is None and size is None:
        return none, none, none + 1
    if mcs is None or size is None or table is None:
        raise InputError(f"a retransmission needs {name}_mcs, {name}_size and a rate_table")
    label = checks.spread(f"{name}_mcs", checks.integers(f"{name}_mcs", mcs), **users)
    length = checks.spread(f"{name}_size", checks.integers(f"{name}_size", size), **users)
    if not (asked := label >= 0).any():
        return none, none, none + 1
    matches = label[..., None] == table.mcs
    if (unknown := asked & ~matches.any(axis=-1)).any():
        raise InputError(
            f"{name}_mcs holds {label[unknown][0]}; expected -1 or one of {table.mcs.tolist()}"
        )
    possible = np.concatenate([edges[1:], edges[-1] - edges[:-1]])
    ranks = np.arange(1, layers + 1)
    suits = (length[..., None, None] == ranks[:, None] * possible).any(axis=-1)
    if (odd := asked & ~suits.any(axis=-1)).any():
        raise InputError(
            f"{name}_size holds {length[odd][0]}, which no set of subbands adds up to; "
            "expected the size in the decision that first sent the block"
        )
    distance = np.where(suits, abs(ranks - last_rank[..., None]), layers)
    return matches.argmax(axis=-1), np.where(asked, length, 0), 1 + distance.argmin(axis=-1)
