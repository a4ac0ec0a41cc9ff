"""A caller's own policy: any callable from an ``Observation`` to an ``Assignment``."""

import weakref
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from dps_rrm import checks
from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray, as_numpy
from dps_rrm.errors import InputError
from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.decision import Decision
from dps_rrm.scheduler.observation.public import Assignment, Observation, SharedView
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.base import Memory, Policy, Wrapper
from dps_rrm.scheduler.problem import ANYWHERE, NOWHERE

CAP_TOLERANCE = 1e-6
"""By so much a policy's precoders may pass a cap, since they may be in single precision."""


class Answer(NamedTuple):
    """A checked ``Assignment``, with the users on the first axis."""

    serving: IntArray | None  # [user, subband]
    precoder: ComplexArray | None  # [user, subband, layer, ant]
    weight: FloatArray | None  # [user]
    candidates: BoolArray | None  # [user, num_bs]

    @property
    def serves_nobody(self) -> bool:
        return self.serving is not None and bool((self.serving < 0).all())


def copy_of(policy: Any) -> Any:
    """A deep copy of a caller's policy."""
    try:
        return deepcopy(policy)
    except (RuntimeError, TypeError):
        # PyTorch will not copy the tensors that training leaves in a network, but it pickles them.
        return cloudpickle.loads(cloudpickle.dumps(policy))


class BeforeSleep:
    """Marks a policy that gives only candidates or weights, and is asked before points sleep."""


@dataclass(eq=False)
class Copies(Memory):
    """A copy of the policy for each batch entry."""

    name = "own"
    originals: list[Any] = field(default_factory=list)  # One, once the copies are made.
    entries: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Custom(Wrapper):
    """Serves the users that the caller's policy names, at its points and on its subbands.

    If the policy brings precoders, they are sent as they are. Otherwise the ``inner`` policy solves
    its own problem, with the policy's weights and within what it has named, and defers whoever does
    not fit.
    """

    function: Callable[[Observation], Any]
    inner: Policy
    copies: Copies = field(default_factory=Copies)

    def narrow(self, tti: Tti) -> Tti:
        if not tti.inputs.noise.size:
            return tti
        serving, precoder, weight, candidates = self._answer(tti)
        if weight is not None:
            weight = weight.reshape(tti.home.shape)
            tti = replace(tti, inputs=replace(tti.inputs, rate_weight=weight, priority=None))
        if candidates is not None:
            allowed = tti.links.allowed & candidates.reshape(tti.links.allowed.shape)
            home = np.where(allowed.any(axis=-1), tti.home, -1)
            tti = replace(tti, links=replace(tti.links, allowed=allowed), home=home)
        if serving is None:
            return self.inner.narrow(tti)
        serving[~tti.inputs.active.ravel()] = NOWHERE
        named = np.where(serving >= 0, tti.network.place[serving], NOWHERE)
        allowed = np.zeros(tti.inside.shape, np.bool_)
        allowed[np.nonzero(serving >= 0)[0], serving[serving >= 0]] = True
        allowed, inputs = allowed.reshape(tti.links.allowed.shape), tti.inputs
        if precoder is None:
            # Retransmissions go first, wherever they fit if the named subbands cannot hold them.
            free = ~_can_repeat(tti, named >= 0, inputs.retransmit_rank.ravel())
            free &= inputs.retransmit_size.ravel() > 0
            named[free] = ANYWHERE
            unnamed = free.reshape(inputs.noise.shape) & ~allowed.any(axis=-1)
            allowed |= tti.links.best(tti.links.rsrp) & unnamed[..., None]
        else:
            tti = _fit_repeats(tti, named, precoder)
        links = replace(tti.links, allowed=allowed)
        tti = replace(tti, links=links, named=named, precoder=precoder)
        return self.inner.narrow(tti) if precoder is None else tti

    def choose(self, tti: Tti) -> Allocation | Decision:
        if tti.precoder is None:
            return super().choose(tti)
        assert tti.named is not None
        allocation, watts = tti.empty(), np.vecdot(tti.precoder, tti.precoder).real
        allocation.point[...] = np.where(tti.clusters.active[:, None], tti.named, NOWHERE)
        watts *= (allocation.point >= 0)[..., None]
        bs = np.take_along_axis(tti.clusters.points, allocation.point.clip(0), axis=1)
        allocation.rank[...] = (watts > 0).sum(axis=-1).max(axis=-1)
        allocation.power[...] = watts / tti.network.density[bs, None]
        allocation.beam[..., 0, :] = (
            tti.precoder / np.sqrt(np.where(watts > 0, watts, 1))[..., None]
        )
        return allocation._replace(load=allocation.loads(tti.problem), precoded=True)

    def _answer(self, tti: Tti) -> Answer:
        """Those of all batch entries, joined along the users."""
        shared = SharedView(tti)
        answers = [
            self._ask(own, Observation(shared, b), tti) for b, own in enumerate(self._copies(tti))
        ]
        # Only an observation that the policy has kept needs its own copy of the CSI.
        reference = weakref.ref(shared)
        del shared
        if kept := reference():
            kept.detach()
        if precoders := [answer.precoder for answer in answers if answer.precoder is not None]:
            silent = 0 * precoders[0]
            answers = [a._replace(precoder=silent) if a.serves_nobody else a for a in answers]
        joined: list[Any] = []
        for name, parts in zip(Answer._fields, zip(*answers, strict=True), strict=True):
            if len({part is None for part in parts}) > 1:
                raise InputError(f"{self._name(tti)} gave {name} for only some batch entries")
            joined.append(None if parts[0] is None else np.concatenate(parts))
        return Answer(*joined)

    def _copies(self, tti: Tti) -> list[Any]:
        if not any(original is self.function for original in self.copies.originals):
            try:
                self.copies.entries = [copy_of(self.function) for _ in tti.home]
            except Exception as error:
                raise InputError(
                    f"{self._name(tti)} cannot be copied ({error}). Each batch entry and drop "
                    "needs its own copy: give it a __deepcopy__, or wrap it in a function"
                ) from error
            self.copies.originals = [self.function]
        return self.copies.entries

    def _name(self, tti: Tti) -> str:
        function = self.function.func if isinstance(self.function, partial) else self.function
        name = getattr(function, "__name__", type(function).__name__)
        return f"Policy {name}, in TTI {tti.state.ttis},"

    def _ask(self, policy: Callable[[Observation], Any], seen: Observation, tti: Tti) -> Answer:
        answer = policy(seen)
        try:
            return _checked_answer(answer, seen, tti)
        except InputError as error:
            raise InputError(
                f"{self._name(tti)} gave an answer that cannot be sent: {error}"
            ) from None


def _checked_answer(answer: Any, seen: Observation, tti: Tti) -> Answer:
    if not isinstance(answer, Assignment):
        raise InputError(f"it is a {type(answer).__name__}; expected an Assignment")
    serving = precoder = weight = candidates = None
    if answer.serving is not None:
        serving = _checked_serving(answer.serving, seen, tti)
    if answer.precoder is not None:
        if serving is None or answer.weight is not None:
            raise InputError("precoder needs serving, and leaves nothing for weight to decide")
        precoder = _checked_precoder(answer, serving, seen, tti)
    if answer.weight is not None:
        weight = checks.numbers("weight", answer.weight, 0, 1e100)
        if weight.shape != (seen.num_ut,):
            raise InputError(f"weight has shape {weight.shape}; expected ({seen.num_ut},)")
    if answer.candidates is not None:
        if serving is not None:
            raise InputError("serving leaves nothing for candidates to decide; give one of them")
        mask = checks.mask("candidates", answer.candidates)
        candidates = checks.spread("candidates", mask, num_ut=seen.num_ut, num_bs=seen.num_bs)
    return Answer(serving, precoder, weight, candidates)


def _checked_serving(given: Any, seen: Observation, tti: Tti) -> IntArray:
    points = checks.numbers("serving", given, -1, seen.num_bs - 1)
    for value in points[points % 1 != 0]:
        raise InputError(f"serving holds {value}; expected whole numbers")
    if points.shape != (shape := (seen.num_subbands, seen.num_ut)):
        raise InputError(
            f"serving has shape {points.shape}; expected [num_subbands, num_ut] = {shape}"
        )
    serving = points.T.astype(np.int64, order="C")
    forbidden = (serving >= 0) & ~np.take_along_axis(seen.candidates, serving, axis=1)
    for user, s in np.argwhere(forbidden):
        raise InputError(
            f"point {serving[user, s]} is not a candidate of user {user}; its candidates are "
            f"{np.flatnonzero(seen.candidates[user]).tolist()}"
        )
    split = (serving >= 0) & (serving != serving.max(axis=1, keepdims=True))
    for user, _ in np.argwhere(split & (tti.options.selection == "tti")):
        raise InputError(
            f"user {user} has the points {np.unique(serving[user][serving[user] >= 0]).tolist()}; "
            'expected one for the TTI, or selection="subband"'
        )
    return serving


def _checked_precoder(
    answer: Assignment, serving: IntArray, seen: Observation, tti: Tti
) -> ComplexArray:
    """A user whose precoder is zero on a subband is taken off it, in ``serving``."""
    try:
        given = as_numpy(answer.precoder)
    except ValueError as error:
        raise InputError(f"precoder is no array: {error}") from None
    streams, antennas = tti.options.max_streams, tti.inputs.antennas
    shapes = [(*serving.T.shape, *rest, antennas) for rest in ((), (streams,))]
    if given.shape not in shapes or given.dtype.kind not in "iufc":
        raise InputError(
            f"precoder has shape {given.shape} and type {given.dtype}; expected complex numbers, "
            f"{shapes[0]} or with the axis of streams {shapes[1]}"
        )
    if not np.isfinite(given).all():
        raise InputError("precoder holds NaN or infinity; expected finite beams")
    precoder = np.zeros((*serving.shape, streams, antennas), np.complex128)
    given = given.reshape(*given.shape[:2], -1, antennas).swapaxes(0, 1)
    precoder[:, :, : given.shape[2]] = given * (serving >= 0)[..., None, None]
    watts = np.vecdot(precoder, precoder).real
    serving[~watts.any(axis=-1)] = NOWHERE
    rank = (watts > 0).sum(axis=-1).max(axis=-1)
    expected = (np.arange(streams) < rank[:, None, None]) & (serving >= 0)[..., None]
    for user, *_ in np.argwhere(((watts > 0) != expected) | (rank > tti.layers)[:, None, None]):
        raise InputError(
            f"user {user} has other streams than the first {rank[user]} on some subband; a block "
            f"needs the same streams, at most {tti.layers}, on all its subbands"
        )
    _check_limits(serving, watts, seen)
    return precoder[:, :, : tti.layers]


def _check_limits(serving: IntArray, watts: FloatArray, seen: Observation) -> None:
    """Each point's power and layers, from the ``watts`` of ``[num_ut, subband, layer]``."""
    points = serving.clip(0)
    spent = np.bincount(points.ravel(), (watts.sum(-1) * seen.subband_sizes).ravel(), seen.num_bs)
    for point in np.flatnonzero(spent > seen.max_power * (1 + CAP_TOLERANCE)):
        raise InputError(
            f"point {point} would send {spent[point]:.6g} W, above its cap of "
            f"{seen.max_power[point]:.6g} W; precoders are in √W for each subcarrier"
        )
    layers = np.zeros((seen.num_bs, seen.num_subbands), np.int64)
    np.add.at(layers, (points, np.arange(seen.num_subbands)), (watts > 0).sum(axis=-1))
    for point, s in np.argwhere(layers > (seen.max_layers or np.inf)):
        raise InputError(
            f"point {point} would send {layers[point, s]} layers on subband {s}; expected at most "
            f"max_layers = {seen.max_layers}"
        )


def _can_repeat(tti: Tti, subbands: np.ndarray, rank: IntArray) -> np.ndarray:
    """Whether some of each user's ``subbands`` add up to its retransmission, on ``rank`` layers."""
    size, repeat = tti.network.size, tti.inputs.retransmit_size.ravel()
    count, rest = np.divmod(repeat // np.maximum(rank, 1), size[0])
    whole = (repeat % np.maximum(rank, 1) == 0) & (rank > 0)
    whole &= (rest == 0) | (rest == size[-1]) & subbands[:, -1]
    return np.asarray(whole & (count <= (subbands & (size == size[0])).sum(axis=1)))


def _fit_repeats(tti: Tti, named: IntArray, precoder: ComplexArray) -> Tti:
    """Cut the blocks of users with a retransmission down to its size, in place.

    Where that is impossible the user gets new data, and its retransmission waits.
    """
    inputs, size = tti.inputs, tti.network.size
    repeat, rank = inputs.retransmit_size.ravel().copy(), np.zeros(len(named), np.int64)
    sent = precoder.any(axis=-1).sum(axis=-1).max(axis=-1)
    for layers in range(1, tti.layers + 1):
        rank[_can_repeat(tti, named >= 0, layers * (layers <= sent)) & (repeat > 0)] = layers
    for user in np.flatnonzero(rank):
        count, rest = divmod(repeat[user] // rank[user], size[0])
        full = np.flatnonzero((named[user] >= 0) & (size == size[0]))
        kept = np.isin(np.arange(len(size)), full[:count]) | (size == rest)
        named[user, ~kept], precoder[user, :, rank[user] :] = NOWHERE, 0
    repeat[(rank == 0) & (named >= 0).any(axis=1)] = 0
    shape = inputs.noise.shape
    inputs = replace(
        inputs, retransmit_size=repeat.reshape(shape), retransmit_rank=rank.clip(1).reshape(shape)
    )
    return replace(tti, inputs=inputs)
