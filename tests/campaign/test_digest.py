"""A policy's digest is the same in every process, and changes with whatever it may depend on."""

import copy
import os
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from dps_rrm.campaign.digest import policy_digest
from dps_rrm.scheduler import Scheme

NOTEBOOK = """
import dataclasses, enum, functools, numpy as np
LIMIT, TABLE = 3, {"kinds": {"a", "b", "c"}, "rng": np.random.default_rng(1)}

class Mode(enum.Enum):
    ON = 1

@functools.cache
def helper(x):
    return x + 10

@dataclasses.dataclass
class Policy:
    weights: object
    mode: Mode = Mode.ON

    @property
    def size(self):
        return 20

    def __call__(self, seen, bias=30):
        return [helper(x) for x in seen if x < LIMIT and x in {"p", "q"}], TABLE

policy = Policy(np.array([40.0]))
drops = 50
"""


def digest_of(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return policy_digest(names["policy"])


@pytest.mark.parametrize("old", ["= 3,", '"a"', "rng(1)", "ON = 1", "10", "20", "30", "40"])
def test_it_follows_every_value_and_function_that_the_policy_uses(old):
    new = old.replace("a", "z").translate(str.maketrans("1234", "6789"))
    assert digest_of(NOTEBOOK.replace(old, new)) != digest_of(NOTEBOOK)


def test_the_other_lines_of_a_notebook_may_change():
    assert digest_of("\n# More drops.\n" + NOTEBOOK.replace("50", "60")) == digest_of(NOTEBOOK)


def test_using_and_copying_a_policy_leave_its_digest_alone():
    names = {"__name__": "__main__"}
    exec(NOTEBOOK, names)
    before = policy_digest(names["policy"])
    copy.deepcopy(names["policy"])([1])
    assert names["Mode"].__annotations__ == {}
    assert policy_digest(names["policy"]) == before


def test_another_process_finds_the_same_digest():
    script = f"{NOTEBOOK}\nimport dps_rrm.campaign.digest as d; print(d.policy_digest(policy))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == digest_of(NOTEBOOK)


def test_it_sees_into_closures_partials_and_schemes():
    def above(level):
        return lambda links: links.gain > level

    for make in (above, lambda x: partial(np.greater, x), lambda x: Scheme(above(x))):
        assert policy_digest(make(1)) == policy_digest(make(1)) != policy_digest(make(2))
