"""Coherent joint transmission: a cluster's points act as one array, each under its own cap."""

from dataclasses import replace

import numpy as np

from dps_rrm.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from dps_rrm.numerics.linalg import flatten, unflatten
from dps_rrm.scheduler.caps import Goal, reprice
from dps_rrm.scheduler.layout import of_members, of_slots
from dps_rrm.scheduler.plan import Plan, loads, merge, only, power_shares
from dps_rrm.scheduler.tti import Tti
from dps_rrm.solver import compiled
from dps_rrm.solver.problem import Problem

RANK = 2
"""Leading directions of a user's covariance within which its beam is sought."""
NEWTON_STEPS = 2


class Joint:
    """A ``Designer`` whose beams span the cluster.

    The covariance of so large an array is kept as channel samples plus each point's error term.
    Powers and interference always count all of it.
    """

    def __init__(self, tti: Tti, member: IntArray) -> None:
        self.tti, self.member = tti, member
        self.points, self.antennas = tti.layout.bs.shape[1], tti.inputs.antennas
        self.rows = _sample_rows(tti, member)
        self.leading = np.zeros((*member.shape, RANK, self.rows.shape[-1]), np.complex128)
        rows = self.rows[member >= 0]
        _, directions = np.linalg.eigh(rows @ _adjoint(rows))
        leading = _adjoint(directions[..., -RANK:]) @ rows
        self.leading[member >= 0, : leading.shape[1]] = leading
        self._gains: list[tuple[ComplexArray, FloatArray]] = []
        self.error = None
        if (tti.channel.given.trust < 1).any():
            scale = (
                tti.channel.density[:, None, None] / of_slots(tti.channel.noise, member)[..., None]
            )
            error = of_members(tti.channel.measured.error, member) * scale[..., None]
            self.error = error.reshape(*member.shape, -1)

    def adopt(self, plan: Plan) -> Plan:
        if plan.beam.shape[3] == self.points:
            return plan
        return replace(plan, beam=power_shares(plan, self.points)[..., None] * plan.beam)

    def gains(self, plan: Plan) -> FloatArray:
        """A design asks again for those of its last two sets of beams."""
        for beam, gain in self._gains:
            if beam is plan.beam:
                return gain
        beams = plan.beam.reshape(*self.member.shape, -1)
        received = _stacked(self.rows) @ beams.swapaxes(-1, -2)
        power = received.real**2 + received.imag**2
        gain = np.einsum("cskrj->cskj", power.reshape(*self.rows.shape[:4], -1))
        if self.error is not None:
            outer = plan.beam[..., None] * plan.beam.conj()[..., None, :]
            gain += self.error @ flatten(outer).reshape(self.error.shape).swapaxes(-1, -2)
        self._gains = [(plan.beam, gain), *self._gains[:1]]
        return gain

    def design(self, target: FloatArray, known: Plan | None, rounds: int) -> Plan:
        price = self.tti.prices.point
        start = self._cold_start(target, price) if known is None else known

        def solve(clusters: BoolArray, price: FloatArray, start: Plan) -> Plan:
            return self._descend(only(clusters, target), price, start, NEWTON_STEPS)

        # Without rounds, the caller raises the targets and comes again.
        first = self._descend(target, price, start, NEWTON_STEPS if rounds else 1)
        return reprice(solve, first, Goal(price, self.tti.options.margin), rounds)

    def _cold_start(self, target: FloatArray, price: FloatArray) -> Plan:
        """The solver's optimum on the leading directions; prices enter by scaling the channel."""
        count, slots = target.shape[0] * target.shape[1], target.shape[2]
        h = self.leading / np.sqrt(price).repeat(self.antennas, axis=-1)[:, None, None, None]
        problem = Problem(
            h=h.reshape(count, slots, 1, *h.shape[3:]),
            sinr_target=target.reshape(count, slots),
            noise_power=np.ones((count, slots)),
            candidates=target.reshape(count, slots, 1) > 0,
            weights=np.ones((count, 1)),
            max_power=np.full((count, 1), np.inf),
        )
        solution = compiled.solve_power(problem)
        uplink = np.where(solution.feasible[:, None], solution.uplink_power, 0)
        uplink, zero = uplink.reshape(target.shape), np.zeros(target.shape)
        return Plan(
            np.zeros_like(self.member), self._steer(uplink, price), zero, target, uplink, price
        )

    def _descend(self, target: FloatArray, price: FloatArray, start: Plan, steps: int) -> Plan:
        """Alternate MMSE beams and the powers that they need, keeping what is cheapest."""
        best = last = self._powered(start, target, price)
        for _ in range(steps):
            last = replace(last, beam=self._steer(last.uplink, price))
            last = self._powered(last, target, price)
            best = merge(self._cost(last) < self._cost(best), last, best)
        return best

    def _cost(self, plan: Plan) -> FloatArray:
        """The priced power is the sum of the dual variables."""
        return np.where(plan.found, plan.uplink.sum(axis=-1) @ self.tti.layout.width, np.inf)

    def _steer(self, uplink: FloatArray, price: FloatArray) -> ComplexArray:
        """Unit beams ``Σ⁻¹ Fᴴ y``, with ``y`` the top eigenvector of ``F Σ⁻¹ Fᴴ``."""
        weighted = _stacked(self.rows * np.sqrt(uplink)[..., None, None])
        sigma = _adjoint(weighted) @ weighted
        blocks = np.einsum("csqmqn->csqmn", sigma.reshape(*sigma.shape[:2], *self._array * 2))
        blocks += price[:, None, :, None, None] * np.eye(self.antennas)
        if self.tti.prices.outside is not None:
            blocks += unflatten(self.tti.prices.outside)
        if self.error is not None:
            blocks += unflatten((uplink[:, :, None] @ self.error).reshape(*blocks.shape[:3], -1))
        whitened = np.linalg.solve(sigma, _adjoint(_stacked(self.leading))).swapaxes(-1, -2)
        whitened = whitened.reshape(self.leading.shape).swapaxes(-1, -2)
        mix = _top_eigenvector(self.leading @ whitened)
        beam = np.asarray(whitened @ mix[..., None], np.complex128)[..., 0]
        length = np.linalg.vector_norm(beam, axis=-1, keepdims=True)
        return (beam / np.where(length > 0, length, 1)).reshape(*uplink.shape, *self._array)

    def _powered(self, plan: Plan, target: FloatArray, price: FloatArray) -> Plan:
        """Downlink and dual uplink powers for fixed beams, (25) and (24)."""
        gain, shares = self.gains(plan), power_shares(plan, self.points)
        present = target > 0
        own = np.einsum("...ii->...i", gain).copy()
        matrix = -gain * (present[..., None] & present[..., None, :])
        # The tiny excess keeps a system on the very brink from being singular.
        diagonal = own / np.where(present, target, 1) * (1 + 1e-13)
        np.einsum("...ii->...i", matrix)[...] = np.where(present & (own > 0), diagonal, -1.0)
        cost = present * ((shares * price[:, None, None]).sum(axis=-1) + self.tti.prices.harm(plan))
        power = np.linalg.solve(matrix, present[..., None] * 1.0)[..., 0] * present
        uplink = np.linalg.solve(matrix.swapaxes(-1, -2), cost[..., None])[..., 0] * present
        solved = np.asarray(((power > 0) & (uplink > 0) | ~present).all(axis=(1, 2)))
        power = only(solved, power)
        return Plan(
            point=shares.argmax(axis=-1),
            beam=plan.beam,
            power=power,
            target=target,
            uplink=np.where(solved[:, None, None], uplink, plan.uplink * present),
            load=np.where(solved[:, None], loads(power, shares, self.tti.layout), np.inf),
        )

    @property
    def _array(self) -> tuple[int, int]:
        return self.points, self.antennas


def _sample_rows(tti: Tti, member: IntArray) -> ComplexArray:
    """A factor of each member's covariance, ``[cluster, subband, slot, row, point × ant]``."""
    layout, channel, h = tti.layout, tti.channel, tti.inputs.h
    symbols = h.shape[5]
    sample = layout.edges[:-1, None] * symbols + np.arange(layout.size[0] * symbols)
    weight = (sample < layout.edges[1:, None] * symbols) / (layout.size[:, None] * symbols)
    sample = np.minimum(sample, layout.edges[-1] * symbols - 1)[:, None]
    user = member // layout.layers
    ut = of_members(layout.ut, user)
    subcarrier, symbol = np.divmod(sample[..., None], symbols)
    batch, bs = layout.batch[:, None, None, None, None], layout.bs[:, None, None, None]
    links = h[batch, ut[..., None, None], :, bs, :, symbol, subcarrier]
    if h.shape[2] == 1:
        rows = links[..., 0, :]
    else:
        cluster = np.arange(len(member))[:, None, None, None]
        parts = channel.measured.combiner[cluster, member[..., None], :, :, sample]
        adjoint = (parts[..., 0] - 1j * parts[..., 1])[..., None, :, None]
        rows = np.asarray(sum(adjoint[..., r, :] * links[..., r, :] for r in range(h.shape[2])))
    scale = (
        of_members(channel.given.trust, user) * (channel.density * (layout.bs >= 0))[:, None, None]
    )
    scale *= ((member >= 0) / of_slots(channel.noise, member))[..., None]
    rows = rows * np.sqrt(scale[:, :, :, None] * weight[:, None, :, None])[..., None]
    rows = rows.reshape(*rows.shape[:4], -1)
    return np.asarray(np.linalg.qr(rows, mode="r")) if rows.shape[3] > rows.shape[4] else rows


def _top_eigenvector(matrix: ComplexArray) -> ComplexArray:
    """Of Hermitian 2 × 2 matrices, at any length. The longer of its two forms cannot cancel."""
    half_gap, corner = (matrix[..., 0, 0].real - matrix[..., 1, 1].real) / 2, matrix[..., 0, 1]
    long = abs(half_gap) + np.hypot(half_gap, abs(corner))
    ratio = corner / np.where(long > 0, long, 1)
    first = half_gap >= 0
    return np.stack([np.where(first, 1, ratio), np.where(first, ratio.conj(), 1)], axis=-1)


def _stacked(rows: ComplexArray) -> ComplexArray:
    """All members' rows in one matrix."""
    return rows.reshape(*rows.shape[:2], -1, rows.shape[-1])


def _adjoint(matrix: ComplexArray) -> ComplexArray:
    return matrix.conj().swapaxes(-1, -2)
