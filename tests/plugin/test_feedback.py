import numpy as np
import pytest
from plugin_cases import NO, channel, compiled, make_grid

from dps_rrm import Scheduler
from dps_rrm.feedback import TypeII
from dps_rrm.sionna import DPSScheduler
from dps_rrm.sionna.backend import TENSORFLOW, to_numpy, to_tensor

pytestmark = pytest.mark.sionna


def test_the_block_reports_on_tensors_without_their_null_carriers():
    grid, h = make_grid(), channel(ut_antennas=2)
    gain = (abs(h) ** 2).mean(axis=(2, 4, 5, 6))
    block, plain = DPSScheduler(grid, 30, subband_size=5), Scheduler(30, subband_size=5)
    effective = h[..., to_numpy(grid.effective_subcarrier_ind)]
    feedback = block.feedback(to_tensor(h), NO, to_tensor(gain))
    decision = block(feedback, NO, offset_db=to_tensor(np.ones(1, np.float32)))
    expected = plain(plain.feedback(effective, NO, gain), NO, offset_db=1)
    assert expected.size.any()
    np.testing.assert_array_equal(decision.precoder, expected.precoder)
    assert to_numpy(block.sinr(to_tensor(h), decision, NO)).any()
    if TENSORFLOW:
        with pytest.raises(Exception, match="call it eagerly"):
            compiled(lambda: block(feedback, NO))()


def test_the_block_takes_an_nr_codebook_for_all_points_or_for_each():
    h = channel(ut_antennas=2)
    block, gain = DPSScheduler(make_grid(), 30), (abs(h) ** 2).mean(axis=(2, 4, 5, 6))
    for codebook in (TypeII(2), [TypeII(2)] * h.shape[3]):
        feedback = block.feedback(to_tensor(h), NO, gain, codebook=codebook)
        assert set(feedback.codebooks) == {TypeII(2)}
        assert block(feedback, NO).size.any()
