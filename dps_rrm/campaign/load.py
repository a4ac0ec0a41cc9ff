"""The FTP load at which a baseline uses a given share of the band."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np
from scipy.special import logit

from dps_rrm.campaign.execution import Runner
from dps_rrm.campaign.store import Store, write_json
from dps_rrm.campaign.task import Failure, Outcome, Task
from dps_rrm.errors import InputError
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.validation import validate, with_value

SEARCHED_DROPS = 5
"""The search runs the baseline on at most so many of a case's first drops."""
MOST_TRIALS = 12
TOLERANCE = 0.01
"""The search ends within this of the target, or within a tenth of a target below 0.1."""
LAST_TOLERANCE = 0.05
"""After the last trial the nearest one is taken, unless it misses by more than this."""
_LOADS = 0.001, 1000.0  # The range of `traffic.files_per_s`.
# The odds of a busy band grow faster than the load, since interference also lowers the rates.
_EXPONENT = 1.5
_NARROW = 0.05


def next_load(target: float, trials: Mapping[float, float]) -> tuple[float, bool]:
    """The next load to try or the answer, and whether it is the answer.

    ``trials`` has the utilisation at each load that has been tried.
    """
    load = min(trials, key=lambda load: abs(trials[load] - target))
    miss, ranked = abs(trials[load] - target), sorted(trials, key=lambda x: (trials[x], x))
    if miss <= min(TOLERANCE, target / 10):
        return load, True
    place = sum(used < target for used in trials.values())
    around = ranked[max(place - 1, 0) : place + 1]
    is_between, last = len(around) == 2, list(trials)[-1]
    # The arrivals jump with the load, so a narrow bracket holds a jump and not the answer.
    if is_between and last in around and abs(np.log(around[1] / around[0])) > _NARROW:
        share = np.interp(target, [trials[x] for x in around], [0, 1]).clip(0.1, 0.9)
        guess = np.interp(share, [0, 1], around)
    else:
        guess = last * np.exp((logit(target) - logit(trials[last])) / _EXPONENT).clip(1 / 4, 4)
        # Where four times the load has brought no more utilisation, the band is as full as it gets.
        if not is_between and any(
            3.99 * x <= last and trials[last] < 1.02 * trials[x] for x in trials
        ):
            guess = last
    guess = float(f"{np.clip(guess, *_LOADS):.4g}")
    if guess not in trials and len(trials) < MOST_TRIALS:
        return guess, False
    if miss <= min(LAST_TOLERANCE, target / 2) and is_between:
        return load, True
    end = f"That is the {'most' if place else 'least'} that it reached"
    advice = "A drop has too few files to come nearer: raise ttis or drops" if is_between else end
    raise InputError(f"uses {trials[load]:.3f} of the band at {load:g} files a second. {advice}.")


def at_load(scenario: Scenario, files_per_s: float) -> Scenario:
    """With this load in place of its target. A window that was left out follows the load."""
    keys = with_value(scenario.given(), "traffic.files_per_s", files_per_s)
    return validate(with_value(keys, "traffic.target_utilisation", None))


def check_target(scenario: Scenario) -> None:
    """Refuse a target that ``traffic.files_per_s`` has no hold on."""
    traffic = scenario.traffic
    tables = zip(traffic.groups, traffic.classes or [{}], strict=True)
    if traffic.target_utilisation and not any(
        group.model == "ftp" and "files_per_s" not in table for group, table in tables
    ):
        raise InputError(
            "traffic.target_utilisation sets the load of FTP traffic. It needs "
            'traffic.model = "ftp", or such a class without a files_per_s of its own.'
        )


class LoadSearch:
    """Stores each trial as it ends, so a search that was stopped repeats none."""

    def __init__(self, runner: Runner, store: Store) -> None:
        self._runner, self._path = runner, store.folder / "load-search.json"
        self._known: dict[str, float] = {}
        if self._path.exists():
            try:
                self._known = dict(json.loads(self._path.read_bytes())["utilisation"])
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{self._path} is damaged. Delete it.") from None

    def find(self, cases: Mapping[int, tuple[str, Sequence[Task]]]) -> dict[int, float]:
        """Each case's load, from its baseline and its tasks. The cases search side by side."""
        trials: dict[int, dict[float, float]] = {case: {} for case in cases}
        loads = {case: tasks[0].scenario.traffic.files_per_s for case, (_, tasks) in cases.items()}
        searching = list(cases)
        while batches := {case: _trial(*cases[case], loads[case]) for case in searching}:
            wanted = {_key(task): task for tasks in batches.values() for task in tasks}
            todo = [task for key, task in wanted.items() if key not in self._known]
            self._runner.run(todo, self._keep, len(todo), "trial drops")
            for case, tasks in batches.items():
                trials[case][loads[case]] = fmean(self._known[_key(task)] for task in tasks)
                scheme, (first, *_) = cases[case]
                target = first.scenario.traffic.target_utilisation or 0
                try:
                    loads[case], is_found = next_load(target, trials[case])
                except InputError as error:
                    raise InputError(
                        f"traffic.target_utilisation = {target:g} cannot be reached in case "
                        f"{case}: {scheme} {error}"
                    ) from None
                if is_found:
                    searching.remove(case)
        return loads

    def _keep(self, task: Task, outcome: Outcome) -> str:
        if isinstance(outcome, Failure):
            kind = InputError if outcome.is_bad_input else RuntimeError
            raise outcome.error or kind(f"The search for the load failed: {outcome.reason}")
        used = self._known[_key(task)] = float(outcome["kpis"]["utilisation"].item())
        write_json(self._path, {"format_version": 1, "utilisation": self._known})
        load = task.scenario.traffic.files_per_s
        return f"uses {used:.3f} of the band at {load:g} files a second"


def _trial(scheme: str, tasks: Sequence[Task], load: float) -> list[Task]:
    own = tuple(policy for policy in tasks[0].policies if policy.name == scheme)
    # Only the measured TTIs count for the utilisation, so a trial need not run on for its files.
    scenario = at_load(tasks[0].scenario, load)
    keys = {"schemes": () if own else (scheme,), "traces": False, "trace_users": (), "drops": 1}
    traffic = scenario.traffic.model_copy(update={"run_on_ms": 0.0})
    scenario = scenario.model_copy(update={**keys, "traffic": traffic})
    return [replace(task, scenario=scenario, policies=own) for task in tasks[:SEARCHED_DROPS]]


def _key(task: Task) -> str:
    """A digest of all that a trial's utilisation depends on."""
    sites = getattr(task.scenario.network.site_list, "digest", None)
    policies = [(policy.sha256, policy.attributes) for policy in task.policies]
    parts = task.scenario.model_dump_json(), task.seed, task.versions, task.channel_sha256
    return hashlib.sha256(json.dumps([*parts, sites, policies]).encode()).hexdigest()
