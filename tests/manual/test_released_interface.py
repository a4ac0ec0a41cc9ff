"""``stored-0.3.0`` lists the public interface of that release. Programs written for it must run."""

import json
from inspect import Parameter, signature
from pathlib import Path
from pkgutil import resolve_name

import pytest
from campaign_cases import invoke

RELEASED = json.loads((Path(__file__).parent / "stored-0.3.0/interface.json").read_text("utf-8"))

# upgrading.md has the steps for these.
del RELEASED["calls"]["dps_rrm.scheduler.Decision"]
RELEASED["calls"]["dps_rrm.Scheduler"][1].remove("power_model='macro'")


def parameters(function, kind):
    """Each parameter of one kind, as ``name`` or ``name=default``."""
    return [
        each.name if each.default is Parameter.empty else f"{each.name}={each.default!r}"
        for each in signature(function).parameters.values()
        if each.kind is kind and each.name != "self"
    ]


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_a_call_keeps_its_arguments_and_defaults_and_demands_no_more(name):
    positional_then, keywords_then = RELEASED["calls"][name]
    positional = parameters(resolve_name(name), Parameter.POSITIONAL_OR_KEYWORD)
    keywords = parameters(resolve_name(name), Parameter.KEYWORD_ONLY)
    # An argument that was required may have gained a default.
    required = {x for x in positional_then if "=" not in x}
    positional = [x.partition("=")[0] if x.partition("=")[0] in required else x for x in positional]
    assert positional[: len(positional_then)] == positional_then
    assert set(keywords_then) <= {*positional, *keywords}
    added = {*positional, *keywords} - {*positional_then, *keywords_then}
    assert all("=" in parameter for parameter in added)


@pytest.mark.parametrize("name", RELEASED["attributes"])
def test_a_class_or_module_keeps_its_attributes(name):
    owner = resolve_name(name)
    assert set(RELEASED["attributes"][name]) <= {
        *dir(owner),
        *getattr(owner, "__dataclass_fields__", ()),
    }


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_keeps_its_flags(command):
    result = invoke(command, "--help")
    assert result.exit_code == 0
    assert set(RELEASED["flags"][command]) <= set(result.stdout.split())
