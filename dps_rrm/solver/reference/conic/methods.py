"""The least power by (16) or (34), and the margin by Algorithm 2 or by the baseline (43)."""

from dataclasses import replace
from functools import partial

import numpy as np

from dps_rrm.arrays import FloatArray, IntArray
from dps_rrm.solver.problem import GAP
from dps_rrm.solver.reference.answer import Answer, conclude, without_beams
from dps_rrm.solver.reference.conic.programs import Relaxed, dual_sdp, sdr, socp
from dps_rrm.solver.reference.conic.scaling import scale
from dps_rrm.solver.reference.duality import (
    best_links,
    dual_point,
    least_uplink_power,
    link_needs,
    polish,
)
from dps_rrm.solver.reference.instance import Beams, Instance, margin, meet_targets, squared_norm

LEAST_PRICE = 1e-12
"""Floor on μP. A point below its cap has μ = 0, at which Σ may be singular."""

SINGULAR = 1e-5
"""Relative slack below which a constraint of (40) counts as singular."""

_PROGRAMS = {"dual_sdp": dual_sdp, "sdr": sdr, "relax_and_round": socp}


def least_power(instance: Instance, method: str) -> Answer:
    """Sections IV and VI, with each user's beam as the null vector (22) at the optimal λ.

    The relaxation's matrices span those same vectors, but they spread a tied user over its
    points, and leave unresolved a user whose power is below the solver's tolerance.
    """
    program = _PROGRAMS[method](scale(instance), margin=False)
    relaxed = program.solve()
    uplink_power = None if relaxed is None else polish(instance, relaxed.uplink_power)
    if uplink_power is None:
        return replace(without_beams(instance), iterations=program.iterations)
    beams = meet_targets(instance, best_links(instance, uplink_power)[1])
    return replace(conclude(instance, uplink_power, beams, None), iterations=program.iterations)


def least_margin(instance: Instance, method: str) -> Answer:
    """Algorithm 2 on (40) or (44), or Section VII-B, which relaxes to joint transmission (43)."""
    # The least power at even prices is within a factor num_bs of α⁻, so it sets the scale.
    start = least_uplink_power(instance)
    if start is None:
        return without_beams(instance)
    program = _PROGRAMS[method](scale(instance, start), margin=True)
    relaxed = program.solve()
    if relaxed is None:
        return Answer(dual_point(instance, start), instance.weights)
    priced = _priced(instance, relaxed)
    beams, refined = _fixed_association(instance, _strongest_signal(instance, relaxed))
    if method == "relax_and_round":
        bound = dual_point(_joint_transmission(priced), relaxed.uplink_power)
        return Answer(bound, priced.weights, beams, iterations=program.iterations)
    # No price exceeds num_bs even prices, so this start lies above the fixed point: the safe side.
    uplink_power = polish(priced, len(instance.weights) * start)
    if uplink_power is None:
        return Answer(dual_point(instance, start), instance.weights)
    if beams is None:
        # Remark 5 can round to an infeasible association; the cheapest one at μ never is.
        beams, refined = _fixed_association(instance, best_links(priced, uplink_power)[1].serving)
    bounds = [(dual_point(each, uplink_power), each.weights) for each in (priced, refined)]
    bound, price = max(bounds, key=lambda pair: pair[0].sum())
    # The prices of points below their caps are the solver's noise, which can hide a singular link.
    closed = beams is not None and bound.sum() >= margin(instance, beams) * (1 - GAP)
    tight = bool(closed) and _one_singular_link_each(priced, uplink_power)
    return Answer(bound, price, beams, tight=tight, iterations=program.iterations)


def _priced(instance: Instance, relaxed: Relaxed) -> Instance:
    """The instance with the solver's μ as weights, positive and with ΣμP exactly 1."""
    share = np.maximum(relaxed.bs_price * instance.max_power, LEAST_PRICE)
    return replace(instance, weights=share / share.sum() / instance.max_power)


def _strongest_signal(instance: Instance, relaxed: Relaxed) -> IntArray:
    """Remark 5."""
    signal = squared_norm(np.einsum("iqrm,iqm->iqr", instance.h, relaxed.precoder))
    return np.where(instance.candidates, signal, -1).argmax(axis=1)


def _one_singular_link_each(priced: Instance, uplink_power: FloatArray) -> bool:
    """Conditions (41) and (42)."""
    slack = link_needs(priced, uplink_power)[0] - uplink_power[:, None]
    return bool(((slack <= SINGULAR * uplink_power[:, None]).sum(axis=1) == 1).all())


def _fixed_association(instance: Instance, serving: IntArray) -> tuple[Beams | None, Instance]:
    """Solve (37), as an SDP for covariances. Also returns the instance priced at its optimum."""
    fixed = instance.restricted(serving)
    start = least_uplink_power(fixed)
    if start is None:
        return None, instance
    build = socp if instance.h.shape[-2] == 1 else sdr
    relaxed = build(scale(fixed, start), margin=True).solve()
    if relaxed is None:
        return None, instance
    directions = [Beams(serving, relaxed.precoder[np.arange(len(serving)), serving])]
    priced = _priced(fixed, relaxed)
    uplink_power = polish(priced, len(instance.weights) * start)
    if uplink_power is not None:
        directions.append(best_links(priced, uplink_power)[1])
    valid = [beams for each in directions if (beams := meet_targets(fixed, each)) is not None]
    best = min(valid, key=partial(margin, fixed), default=None)
    return best, replace(instance, weights=priced.weights)


def _joint_transmission(priced: Instance) -> Instance:
    """The dual of (43) in the form of (16): each user has one array of all its candidates."""
    num_ut = len(priced.h)
    h = priced.h[:, None, :, 0] * (priced.candidates / np.sqrt(priced.weights))[:, :, None]
    return Instance(
        h=h.reshape(num_ut, num_ut, 1, -1),
        sinr_target=priced.sinr_target,
        candidates=np.eye(num_ut, dtype=bool),
        weights=np.ones(num_ut),
        max_power=np.full(num_ut, np.inf),
    )
