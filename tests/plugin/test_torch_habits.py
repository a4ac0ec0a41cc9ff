"""Under PyTorch the block behaves as any other module. Sionna 1 has none of these habits."""

import pytest
from plugin_cases import NO, channel, framework, make_grid

from dps_rrm.sionna import DPSScheduler
from dps_rrm.sionna.backend import TENSORFLOW, to_tensor

pytestmark = [pytest.mark.sionna, pytest.mark.skipif(TENSORFLOW, reason="needs Sionna 2")]
torch = framework


def test_hooks_see_and_change_a_call():
    block, h, seen = DPSScheduler(make_grid(), 46, -5), to_tensor(channel()), []
    plain = block(h, NO)
    assert block.built
    block.reset()
    block.register_forward_pre_hook(lambda _, args: (args[0], 2 * args[1]))
    block.register_forward_hook(lambda *call: seen.append(call), with_kwargs=True)
    decision = block(h, NO, offset_db=0.0)
    ((module, args, keywords, output),) = seen
    assert (module, args[1], keywords) == (block, 2 * NO, {"offset_db": 0.0})
    assert args[0] is h
    assert output is decision
    assert torch.allclose(decision.bs_power.sum(1), 2 * plain.bs_power.sum(1), rtol=1e-3, atol=0)
