"""Clarabel's answers before any polishing, which could hide a wrong program."""

from dataclasses import replace

import numpy as np
import pytest
from reference_cases import NETWORKS, rayleigh

from dps_rrm import Status, minimize_margin, minimize_power
from dps_rrm.solver.checks import check_problem
from dps_rrm.solver.reference.answer import Answer, solve_each
from dps_rrm.solver.reference.conic.programs import dual_sdp, sdr, socp
from dps_rrm.solver.reference.conic.scaling import scale
from dps_rrm.solver.reference.duality import best_links, interference_free
from dps_rrm.solver.reference.instance import instances, meet_targets

NETWORK = NETWORKS["per user"]


@pytest.mark.parametrize("build", [dual_sdp, sdr, socp])
def test_power_programs_give_the_optimum_its_prices_and_its_beams(build):
    weights = [1.0, 3.0, 0.5]
    kernel = minimize_power(**NETWORK, weights=weights)
    (instance,) = instances(check_problem(**NETWORK, weights=weights)[0])
    if build is socp:
        instance = instance.restricted(kernel.serving)
    relaxed = build(scale(instance), margin=False).solve()
    assert relaxed.value == pytest.approx(kernel.objective, rel=2e-6, abs=0)
    assert relaxed.uplink_power == pytest.approx(kernel.uplink_power, rel=2e-3, abs=0)
    power = (np.abs(relaxed.precoder) ** 2).sum(axis=-1)
    assert power.argmax(axis=1).tolist() == kernel.serving.tolist()
    expected = (np.abs(kernel.precoder) ** 2).sum(axis=-1)
    assert power.sum(axis=1) == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize("build", [dual_sdp, sdr])
def test_margin_programs_give_the_lower_bound(build):
    caps = [39.8, 1.0, 1.0]
    (instance,) = instances(check_problem(**NETWORK, max_power=caps)[0].with_even_prices())
    relaxed = build(scale(instance), margin=True).solve()
    bound = minimize_margin(**NETWORK, max_power=caps).lower_bound
    assert relaxed.value == pytest.approx(bound, rel=2e-6, abs=0)
    load = (np.abs(relaxed.precoder) ** 2).sum(axis=(0, 2)) / caps
    assert load.max() == pytest.approx(bound, rel=1e-4, abs=0)


@pytest.mark.parametrize(("amplitude", "status"), [(1, Status.FEASIBLE), (0.999, Status.UNDECIDED)])
def test_beams_that_miss_their_targets_are_discarded(amplitude, status):
    def method(instance):
        floor = interference_free(instance)
        beams = meet_targets(instance, best_links(instance, floor)[1])
        return Answer(floor, instance.weights, replace(beams, precoder=amplitude * beams.precoder))

    problem, _ = check_problem(rayleigh(41, 2, 2, 4), 0, 1.0)
    assert solve_each(problem, method, margin=False).status == status
