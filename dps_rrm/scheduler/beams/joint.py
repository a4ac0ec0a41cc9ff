"""Coherent joint transmission: all of a user's candidates send together, each under its own cap."""

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray
from dps_rrm.numerics.linalg import flatten, unflatten
from dps_rrm.scheduler.allocation import Allocation, better
from dps_rrm.scheduler.beams.caps import PowerObjective, reprice
from dps_rrm.scheduler.beams.power_control import fit_levels
from dps_rrm.scheduler.beams.slots import Slots
from dps_rrm.scheduler.observation.channel import Channel
from dps_rrm.scheduler.observation.explicit import error_shares
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.solver.joint.weighted import solve_weighted
from dps_rrm.solver.solution import Status

RAISING_ROUNDS = 2
"""Where rates are raised, beams are designed and MCSs fitted so many times in turn."""
CAP_ROUNDS, MARGIN_ROUNDS = 3, 40
"""Rounds of prices: where beams within the caps are known already, and where prices decide."""


def joint_beams(
    tti: Tti, channel: Channel, allocation: Allocation, margin: FloatArray | None
) -> Allocation:
    """Spread the beams of single points over all candidates. That never does worse than they do."""
    problem, raising, busy = tti.problem, tti.options.raise_targets, tti.problem.counts > 0
    solver, best = JointSolver(tti, channel, allocation), spread_out(allocation)
    if raising:
        # A point that was idle has hardly any price, but will now be asked for power by all.
        mean = np.vecdot(best.price, best.load) / np.maximum(best.load.sum(axis=-1), 1e-100)
        price = np.maximum(best.price, mean[:, None])
    for _ in range(RAISING_ROUNDS if raising else 1):
        if raising:
            new = solver.solve(busy, best._replace(price=price), max_steps=1)
            price = reprice(price, np.nan_to_num(new.load, posinf=1), 0.5, 3.0)
        else:
            objective = PowerObjective(tti.cap_price, tti.options.minimises_margin)
            rounds = MARGIN_ROUNDS if objective.margin else CAP_ROUNDS
            new = objective.search_prices(problem, solver.solve, solver.solve(busy, best), rounds)
        fit_levels(problem, new, busy, solver.gains(new), margin)
        best = better(problem, new, best, busy, raising)
    return best


def spread_out(allocation: Allocation) -> Allocation:
    """The same beams, with a part for each point."""
    sends = allocation.point[..., None] == np.arange(allocation.price.shape[1])
    return allocation._replace(beam=allocation.beam * sends[:, :, None, :, None])


class JointSolver:
    """Hands the streams of an allocation to the solver, one instance for each subband of a cluster.

    The covariance of so large an array is kept as channel samples, plus each point's error term.
    """

    def __init__(self, tti: Tti, channel: Channel, allocation: Allocation) -> None:
        self._problem, self._slots = tti.problem, Slots.of(tti.problem, allocation)
        user, s, layer = self._slots.stream
        stream = tti.problem.stream[user, allocation.point[user, s]] + layer
        bs = tti.clusters.points[user]
        scale = tti.network.density[bs] * (bs >= 0) / channel.noise[stream, s, None]
        trust = error_shares(tti.inputs, tti.clusters.points, 1)[0, user]
        rows = _samples(tti, channel, user, s, stream) * np.sqrt(scale * trust)[:, None, :, None]
        if rows.shape[1] > rows[:1, 0].size > 0:
            stacked = np.asarray(np.linalg.qr(rows.reshape(*rows.shape[:2], -1), mode="r"))
            rows = stacked.reshape(len(rows), -1, *rows.shape[2:])
        self._rows = self._slots.fill(rows)
        self._candidates = self._slots.fill(tti.choices.candidates[user])
        self._flat_error = self._error = None
        if channel.error is not None and (trust < 1).any():
            error = channel.error[stream, : bs.shape[1]] * scale[..., None]
            self._flat_error = self._slots.fill(error)
            self._error = unflatten(self._flat_error)
        outside = tti.problem.outside
        self._harm = unflatten(outside.reshape(-1, *outside.shape[2:])) if outside.size else None

    def solve(self, clusters: BoolArray, start: Allocation, max_steps: int = 30) -> Allocation:
        """The least priced power for some clusters' SINRs. A failure gives infinite loads."""
        slots, problem = self._slots, self._problem
        subbands = len(problem.size)
        answer = solve_weighted(
            self._rows,
            self._candidates,
            slots.gather(start.sinr) * clusters.repeat(subbands)[:, None],
            start.price.repeat(subbands, axis=0),
            error=self._error,
            harm=self._harm,
            uplink=slots.gather(start.uplink),
            beam=slots.gather(start.beam),
            max_steps=max_steps,
            gap=1e-6,
        )
        solved = (answer.status == Status.FEASIBLE).reshape(-1, subbands).all(axis=1) & clusters
        new = start.copy()
        for name in ("beam", "power", "uplink"):
            slots.scatter(getattr(answer, name), getattr(new, name), solved)
        load = problem.width @ answer.point_power.reshape(len(solved), subbands, -1)
        return new._replace(load=np.where(solved[:, None], load, np.inf))

    def gains(self, allocation: Allocation) -> FloatArray:
        """The beams' gains, as ``fit_levels`` takes them."""
        slots = Slots.of(self._problem, allocation)
        beam = slots.gather(allocation.beam)
        rows = slots.fill(self._slots.pick(self._rows, slots))
        count, streams, samples = rows.shape[:3]
        received = rows.reshape(count, streams * samples, -1) @ beam.reshape(count, streams, -1).mT
        gain = (
            (received.real**2 + received.imag**2).reshape(count, streams, samples, -1).sum(axis=2)
        )
        if self._flat_error is not None:
            error = slots.fill(self._slots.pick(self._flat_error, slots)).reshape(
                count, streams, -1
            )
            outer = flatten(beam[..., None] * beam[..., None, :].conj()).reshape(error.shape)
            user = slots.fill(slots.stream[0])  # As in ``error_leak``, own layers are told apart.
            gain += (
                error
                @ outer.mT
                * ((user[..., None] != user[:, None]) | np.eye(streams, dtype=bool))
            )
        return gain.reshape(len(allocation.price), -1, streams, streams)


def _samples(tti: Tti, channel: Channel, *served: np.ndarray) -> ComplexArray:
    """``cᴴ H`` of each sample, weighted for their mean, ``[stream, sample, point, ant]``."""
    assert channel.measurement is not None
    (user, s, stream), h, sampling = served, channel.measurement.h, channel.measurement.sampling
    count = np.diff(sampling.edges)[s, None]
    offset = np.arange(sampling.edges[1])
    sample = sampling.edges[s, None] + np.minimum(offset, count - 1)
    links = h[
        user[:, None, None], :, tti.clusters.points[user, None], :, sampling.place[sample, None]
    ]
    weight = np.sqrt((offset < count) / count)[..., None]
    if h.shape[1] > 1:
        parts = channel.measurement.measured.combiner[stream[:, None], :, :, sample]
        weight = weight * (parts[..., 0] - 1j * parts[..., 1])
    return np.asarray(sum(weight[..., r, None, None] * links[..., r, :] for r in range(h.shape[1])))
