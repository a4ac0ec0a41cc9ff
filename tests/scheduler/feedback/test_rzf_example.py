import numpy as np
import pytest
from cellular import gaussian

from dps_rrm.scheduler import Scheduler
from examples.rzf import zero_forcing


@pytest.mark.sionna
def test_the_examples_beams_are_sionnas_rzf():
    from dps_rrm.sionna import backend

    from sionna.phy.mimo import rzf_precoding_matrix  # isort: skip

    h, noise = np.eye(3, 4) + 0.2 * gaussian(np.random.default_rng(0), 5, 3, 4), 0.01
    theirs = rzf_precoding_matrix(backend.to_tensor(h), alpha=3 * noise, precision="double")
    ours = Scheduler(30, scheme=zero_forcing)(h.reshape(5, 3, 1, 1, 4, 1, 1), noise).precoder[:, 0]
    overlap = np.abs(np.vecdot(backend.to_numpy(theirs).swapaxes(1, 2), ours))
    assert overlap == pytest.approx(np.linalg.norm(ours, axis=-1), rel=1e-9, abs=0)
    assert overlap**2 == pytest.approx(1 / 3, rel=1e-9, abs=0)
