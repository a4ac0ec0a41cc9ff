"""Run drops in this process or on a cluster, and store what they give."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import Any

from dps_rrm.campaign.progress import CampaignProgress
from dps_rrm.campaign.store import Store
from dps_rrm.campaign.task import Failure, Outcome, Task, perform
from dps_rrm.errors import InputError


class Runner(ExitStack):
    """Starts or joins its cluster when the first task comes, and leaves it on exit."""

    def __init__(self, workers: int | None, scheduler: str | None, *, shown: bool) -> None:
        super().__init__()
        self._workers, self._scheduler, self.shown = workers, scheduler, shown
        self._client: Any = None

    def outcomes(
        self, tasks: Sequence[Task], progress: CampaignProgress
    ) -> Iterator[tuple[Task, Outcome]]:
        """Each task's outcome as it arrives."""
        if not (self._workers or self._scheduler):
            return ((task, perform(task, progress.tti_done)) for task in tasks)
        from dps_rrm.campaign.workers import joined_cluster, local_cluster, outcomes

        if self._client is None:
            self._client = self.enter_context(
                joined_cluster(self._scheduler)
                if self._scheduler
                else local_cluster(min(self._workers or 1, len(tasks)))
            )
        return outcomes(self._client, tasks)

    def simulate(self, tasks: Sequence[Task], store: Store) -> None:
        """Run the tasks whose drops the store lacks."""
        # Every case's first drop comes first, so that a run cut short still covers the whole sweep.
        todo = sorted((t for t in tasks if not store.has(t.drop)), key=lambda task: task.drop.drop)
        if not todo:
            return
        with CampaignProgress(todo, len(tasks) - len(todo), shown=self.shown) as progress:
            for task, outcome in self.outcomes(todo, progress):
                reason = _store(task, outcome, store)
                progress.drop_done(task, f"failed: {reason}" if reason else None)


def _store(task: Task, outcome: Outcome, store: Store) -> str | None:
    """Returns the reason of a failure that the other drops can survive."""
    if not isinstance(outcome, Failure):
        store.write_drop(task.drop, outcome)
        return None
    if outcome.is_bad_input and store.is_empty() and outcome.error is None:
        raise InputError(outcome.reason)
    reason = " ".join(outcome.reason.split())[:500]
    store.write_failure(task.drop, reason, outcome.details)
    if outcome.error is not None:  # The next drop would most likely meet the same fault.
        raise outcome.error
    return reason
