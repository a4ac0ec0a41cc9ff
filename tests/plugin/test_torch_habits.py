"""Under PyTorch the block behaves as any other module. Sionna 1 has none of these habits."""

import copy
import io

import pytest
from plugin_cases import NO, channel, framework, make_grid

from dps_rrm.errors import InputError
from dps_rrm.scheduler import RateTable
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


def make_model(**options):
    """A block whose fairness and measured interference depend on the past, inside a module."""
    table = RateTable(sinr_db=[-2, 4, 10], bits_per_re=[0.6, 1.5, 2.7], mcs=[4, 11, 18])
    options = {"subband_size": 6, "clusters": [[0, 1], [2]], "device": "cpu"} | options
    block = DPSScheduler(make_grid(), 20, rate_table=table, raise_targets=True, **options)
    return torch.nn.ModuleDict({"block": block, "layer": torch.nn.Linear(2, 2)})


def run(model, seeds):
    return torch.stack([model["block"](to_tensor(channel(seed)), NO).precoder for seed in seeds])


def through_a_file(value, weights_only):
    torch.save(value, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=weights_only)


def test_a_checkpoint_or_a_copy_resumes_the_same_run():
    model, resumed = make_model(), make_model()
    run(model, range(4))
    run(resumed, [9])
    checkpoint = model.state_dict()
    copies = [copy.deepcopy(model), through_a_file(model, weights_only=False)]
    expected = run(model, range(4, 7))

    assert all(torch.is_tensor(value) for value in checkpoint.values())
    assert resumed.load_state_dict(through_a_file(checkpoint, weights_only=True)) == ([], [])
    for other in (resumed, *copies):
        assert torch.equal(run(other, range(4, 7)), expected)
    assert torch.equal(resumed["layer"].weight, model["layer"].weight)

    resumed.load_state_dict(make_model().state_dict())
    afresh = run(resumed, range(4, 7))
    assert torch.equal(afresh, run(make_model(), range(4, 7)))
    assert not torch.equal(afresh, expected)


def test_a_checkpoint_that_cannot_resume_the_run_says_so():
    model = make_model()
    run(model, [0])
    checkpoint = model.state_dict()
    with pytest.raises(InputError, match="subband_size"):
        make_model(subband_size=12).load_state_dict(checkpoint)
    with pytest.raises(RuntimeError, match=r"Unexpected key.*block\.typo"):
        model.load_state_dict(checkpoint | {"block.typo": torch.zeros(1)})
    with pytest.warns(UserWarning, match="keeps its own history"):
        model.load_state_dict({k: x for k, x in checkpoint.items() if ".scheduler." not in k})
    assert model.state_dict().keys() == checkpoint.keys()
