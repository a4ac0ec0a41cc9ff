"""Run every drop of every case of a scenario into a results folder, or go on with one."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from dps_rrm.campaign.comparison import check_baseline
from dps_rrm.campaign.execution import Runner
from dps_rrm.campaign.load import LoadSearch, at_load, check_target
from dps_rrm.campaign.manifest import Manifest, StoredPolicy
from dps_rrm.campaign.memory import check_memory
from dps_rrm.campaign.policies import Policy, checked_policies, policies_of_case
from dps_rrm.campaign.results import Results, load_results
from dps_rrm.campaign.store import DropId, Store
from dps_rrm.campaign.task import Task
from dps_rrm.errors import InputError
from dps_rrm.radio.channel import require_model
from dps_rrm.scenario.file import ScenarioSource, load_scenario
from dps_rrm.scenario.schema import Scenario
from dps_rrm.scenario.sweep import Case, expand
from dps_rrm.simulation.energy import model_misfit, power_model
from dps_rrm.simulation.own_schemes import is_blamed, with_schemes
from dps_rrm.simulation.parameters import radio_of
from dps_rrm.simulation.placement import layout_of
from dps_rrm.simulation.replay import file_shape
from dps_rrm.text import folder_name

__all__ = ["run"]


class NoDropFinished(RuntimeError):
    """Every drop of a campaign failed, so there is nothing to average."""


def run(
    scenario: ScenarioSource,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    schemes: Mapping[str, Any] | None = None,
    baseline: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Simulate a scenario, store each drop as it finishes, and write the summary and report.

    Drops that the folder already holds are kept, so the same call resumes a run that stopped,
    and one with more ``drops`` adds to it.

    Args:
        scenario: A built-in name, the path of a TOML file, or the same tables as dictionaries.
        out: The results folder; by default ``results/<name>``.
        overrides: Values by dotted key, such as ``{"ttis": 500, "sweep.csi.delay_ms": [0, 5]}``.
        schemes: Your own schemes by name, to run beside those of the scenario. Each is a policy
            (a callable from an ``Observation`` to an ``Assignment``) or a ``Scheme``.
        baseline: The scheme against which the summary and the report show all others. With your
            own schemes the default is ``dps``. Without them, ``dps`` is shown against each other.
        workers: Size of a local Dask cluster to run the drops on.
        scheduler: Address of a running Dask scheduler to use instead.
        progress: Show a progress bar on standard error.

    Returns:
        The results. If some drops failed it warns, and ``missing`` says which and why.

    Raises:
        ValueError: The scenario is wrong, or the folder is another run's.
        RuntimeError: Every drop failed.
        Exception: Whatever one of your own schemes raises. The finished drops are kept.
    """
    scenario = load_scenario(scenario, overrides)
    cases = expand(scenario)
    _check_placement(workers, scheduler)
    policies = checked_policies(schemes)
    _check_cases(cases, policies, baseline, workers, is_remote=scheduler is not None)
    if workers or scheduler:
        policies = tuple(policy.packed() for policy in policies)
    stored = [StoredPolicy(name=policy.name, sha256=policy.sha256) for policy in policies]
    manifest = Manifest.plan(scenario, cases, stored, baseline)
    store = Store(default_folder(scenario) if out is None else Path(os.path.expanduser(out)))
    with store.claimed(manifest):
        for misfit in dict.fromkeys(filter(None, _misfits(cases))):
            warnings.warn(misfit, stacklevel=2)
        try:
            with Runner(workers, scheduler, shown=progress) as runner:
                _simulate(cases, manifest, policies, store, runner)
            for leak in filter(None, (policy.leak() for policy in policies)):
                warnings.warn(leak, stacklevel=2)
            return _publish(store)
        except BaseException as error:
            kept = f"Finished drops are kept in {store.folder}"
            if is_blamed(error):
                if not store.is_empty():
                    error.add_note(f"{kept}. A changed scheme needs another folder.")
            elif isinstance(error, OSError | KeyboardInterrupt):
                error.add_note(f"{kept}; the same command resumes.")
            raise


def default_folder(scenario: Scenario) -> Path:
    return Path("results") / folder_name(scenario.name)


def _check_placement(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError(
            "Give workers (a new local cluster) or scheduler (a running one), not both."
        )
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    if scheduler is not None and not scheduler.strip():
        raise InputError("The scheduler's address is empty. Give it as tcp://HOST:8786.")
    if (workers or scheduler) and find_spec("distributed") is None:
        raise InputError('Workers need Dask, the extra "cluster": pip install "dask[distributed]"')


def _check_cases(
    cases: Sequence[Case],
    policies: Sequence[Policy],
    baseline: str | None,
    workers: int | None,
    *,
    is_remote: bool,
) -> None:
    """Find now what would otherwise stop the campaign hours in."""
    at_once = min(workers or 1, sum(case.scenario.drops for case in cases))
    for case in cases:
        whole = with_schemes(case.scenario, (policy.name for policy in policies))
        check_baseline(baseline, whole.schemes)
        check_target(case.scenario)
        for policy in policies_of_case(policies, case.values):
            if policy.attributes:
                policy.for_a_drop()
        if case.scenario.channel.file:
            case.scenario.check_users(file_shape(case.scenario.channel)[1])
        elif not is_remote:
            require_model(layout_of(case.scenario), radio_of(case.scenario))
        for points in (case.scenario.network, case.scenario.nodes):
            power_model(points, points.antennas)
        if not is_remote:
            check_memory(whole, workers=at_once)


def _misfits(cases: Sequence[Case]) -> Iterator[str | None]:
    """Warnings of keys that describe no real equipment."""
    for case in cases:
        network, nodes, channel = case.scenario.network, case.scenario.nodes, case.scenario.channel
        antennas = file_shape(channel)[4] if channel.file else network.antennas
        yield model_misfit(network, antennas)
        if nodes.per_sector:
            yield model_misfit(nodes, nodes.antennas)


def _simulate(
    cases: Sequence[Case],
    manifest: Manifest,
    policies: Sequence[Policy],
    store: Store,
    runner: Runner,
) -> None:
    """Find the loads that the manifest still lacks, and then run the drops."""

    def tasks(case: int, scenario: Scenario) -> list[Task]:
        stored, own = manifest.cases[case], policies_of_case(policies, cases[case].values)
        seeds, inputs = stored.drop_seeds, (manifest.versions, stored.channel_sha256, own)
        return [Task(DropId(case, n), scenario, seed, *inputs) for n, seed in enumerate(seeds)]

    unknown = {
        case: (stored.load_scheme, tasks(case, cases[case].scenario))
        for case, stored in enumerate(manifest.cases)
        if stored.load_scheme and stored.files_per_s is None
    }
    found, todo = LoadSearch(runner, store).find(unknown) if unknown else {}, []
    for case, stored in enumerate(manifest.cases):
        load = stored.files_per_s = found.get(case, stored.files_per_s)
        scenario = at_load(cases[case].scenario, load) if load else cases[case].scenario
        manifest.derive(case, scenario)
        todo += tasks(case, scenario)
    if manifest.cases != store.read_manifest().cases:
        store.write_manifest(manifest)
    runner.simulate(todo, store)


def _publish(store: Store) -> Results:
    from dps_rrm.report import write_report

    if store.is_empty():
        first = DropId(0, 0)
        raise NoDropFinished(
            f"Every drop failed, the first with: {store.read_failure(first)}\n"
            f"Details are in {store.failure_path(first)}."
        )
    results = load_results(store.folder)
    write_report(results)
    return results
