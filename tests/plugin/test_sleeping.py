import numpy as np
import pytest
from plugin_cases import NO, channel, compiled, make_grid

from dps_rrm.scheduler import PowerModel
from dps_rrm.sionna import DPSScheduler
from dps_rrm.sionna.backend import is_tensor, to_numpy, to_tensor

pytestmark = pytest.mark.sionna


def test_tensors_in_a_graph_are_held_and_sleep_as_arrays_do():
    options = {"objective": "energy", "power_model": [PowerModel.tr38864()] * 3}
    on_arrays, on_tensors = (DPSScheduler(make_grid(), **options) for _ in range(2))
    step = compiled(lambda h, deadline: on_tensors(h, NO, backlog=0.01, deadline=deadline))
    h, slept, sent = channel(), [], []
    for left in range(30, 0, -1):
        deadline = np.full((2, 4), left, np.int32)
        expected = on_arrays(h, NO, backlog=0.01, deadline=deadline)
        decision = step(to_tensor(h), to_tensor(deadline))
        assert is_tensor(decision.bs_sleep)
        assert np.array_equal(to_numpy(decision.bs_sleep), expected.bs_sleep)
        assert np.array_equal(to_numpy(decision.size), expected.size)
        slept.append(expected.bs_sleep.all())
        sent.append(expected.size.all())
    assert (slept[0], sent[0], slept[-1], sent[-1]) == (True, False, False, True)
