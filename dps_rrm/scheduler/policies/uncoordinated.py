"""The baselines without coordination: each point by itself, at full power."""

from dataclasses import dataclass, field

import numpy as np

from dps_rrm.scheduler.allocation import Allocation
from dps_rrm.scheduler.observation.tti import Tti
from dps_rrm.scheduler.policies.base import Policy
from dps_rrm.scheduler.policies.most_utility.passes import UtilitySearch


@dataclass(frozen=True)
class Uncoordinated(Policy):
    """Chooses each point's users, subbands and ranks for the utility of ``MostUtility``, subject to

        W = Hᴴ (H Hᴴ + K I)⁻¹, with each of its K columns scaled to the power 1 / K.

    That is regularised zero forcing (RZF) at the point's even power density. A row of ``H`` is a
    stream's strongest direction: a column of the reported precoder or, with explicit CSI, an
    eigenmode. One user's rows are orthogonal, so a user alone gets just those directions.

    Attributes:
        single_user: A point serves only one user on a subband.
        search: The tuning values of the search.
    """

    single_user: bool
    search: UtilitySearch = field(default_factory=UtilitySearch)

    def choose(self, tti: Tti) -> Allocation:
        problem, search = tti.problem, self.search
        rules = search.rules(tti, np.zeros(problem.stream.shape), True, self.single_user)
        allocation = tti.empty()._replace(price=np.ones((len(problem.counts), 1)), precoded=True)
        return search.run(tti, problem, rules, allocation, problem.counts > 0, lambda x, _: x)
