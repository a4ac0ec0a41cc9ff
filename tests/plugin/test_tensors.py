"""Any ordinary tensor means what its numbers mean, to the solver and to both schedulers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plugin_cases import NO, channel, framework, make_grid

from dps_rrm import Scheduler, minimize_power
from dps_rrm.arrays import as_numpy
from dps_rrm.errors import InputError
from dps_rrm.sionna import DPSScheduler
from dps_rrm.sionna.backend import TENSORFLOW, to_tensor

pytestmark = [pytest.mark.sionna, pytest.mark.filterwarnings("ignore::UserWarning")]
H = channel()
TARGETS = np.array([-4.0, 0.0, 1.5, 3.0], np.float32)  # Exact in every floating-point type.

if TENSORFLOW:
    ANY_KIND = {"variable": framework.Variable, "sparse": framework.sparse.from_dense}
    REAL = {name: lambda x, name=name: framework.cast(x, name) for name in ("bfloat16", "half")}
else:
    ANY_KIND = {
        "gradient": lambda x: x.clone().requires_grad_(),
        "parameter": framework.nn.Parameter,
        "conjugate view": lambda x: x.conj().resolve_conj().conj(),
        "sparse": lambda x: x.to_sparse(),
        "list with gradients": lambda x: list(x.clone().requires_grad_()),
    }
    REAL = {
        "negative view": lambda x: (-1j * x).conj().imag,
        "bfloat16": lambda x: x.bfloat16(),
        "half": lambda x: x.half(),
        "float8": lambda x: x.to(framework.float8_e4m3fn),
    }
ANY_KIND["list"] = list
REAL |= ANY_KIND

POWERS = {
    "solver": lambda h, target: minimize_power(h, target, NO).bs_power,
    "scheduler": lambda h, target: Scheduler(46, target)(h, NO).bs_power,
    "block": lambda h, target: as_numpy(DPSScheduler(make_grid(), 46, target)(h, NO).bs_power),
}


@pytest.mark.parametrize("user", POWERS)
def test_every_kind_of_tensor_gives_the_answer_of_its_array(user):
    power, h = POWERS[user], H[:, :, 0, :, :, 0, 0] if user == "solver" else H
    expected = power(h, TARGETS)
    assert expected.any()
    for name, make in ANY_KIND.items():
        assert_allclose(power(make(to_tensor(h)), TARGETS), expected, rtol=1e-5, err_msg=name)
    for name, make in REAL.items():
        assert_allclose(power(h, make(to_tensor(TARGETS))), expected, rtol=1e-5, err_msg=name)


def test_a_tensor_without_values_is_refused():
    h = to_tensor(H[:, :, 0, :, :, 0, 0])
    solve = framework.function(minimize_power, autograph=False) if TENSORFLOW else minimize_power
    with pytest.raises(InputError, match="has no values"):
        solve(h if TENSORFLOW else h.to("meta"), 0.0, NO)
