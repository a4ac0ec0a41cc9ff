"""Run drops in this process or on a cluster, and store what they give."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from dps_rrm.campaign.store import Store
from dps_rrm.campaign.task import Failure, Outcome, Task, perform
from dps_rrm.errors import InputError
from dps_rrm.text import printable

Keep = Callable[[Task, Outcome], str | None]
"""Stores an outcome, and may return a remark on it for the user."""


class Runner(ExitStack):
    """Starts or joins its cluster when the first task comes, and leaves it on exit."""

    def __init__(self, workers: int | None, scheduler: str | None, *, shown: bool) -> None:
        super().__init__()
        self._workers, self._scheduler = workers, scheduler
        self._console = Console(stderr=True, quiet=not shown, markup=False, highlight=False)
        self._client: Any = None

    def simulate(self, tasks: Sequence[Task], store: Store) -> None:
        """Run the tasks whose drops the store lacks."""
        # Every case's first drop comes first, so that a run cut short still covers the whole sweep.
        todo = sorted((t for t in tasks if not store.has(t.drop)), key=lambda task: task.drop.drop)
        if 0 < len(todo) < len(tasks):
            self._say(f"Resuming: {len(tasks) - len(todo)} of {len(tasks)} drops are stored.")
        self.run(todo, partial(_store, store), len(tasks), "drops")

    def run(self, todo: Sequence[Task], keep: Keep, total: int, what: str) -> None:
        """Run what is left of ``total`` tasks, with a bar on a terminal or a line each in a log.

        The bar counts TTIs, so that a single long drop moves it too.
        """
        if not todo:
            return
        console, done, ttis = self._console, total - len(todo), 0
        with Progress(
            *Progress.get_default_columns(),
            TimeElapsedColumn(),
            console=console,
            refresh_per_second=2,
            speed_estimate_period=3600,
            transient=True,
            disable=console.quiet,
        ) as bar:
            row = bar.add_task(f"{done} of {total} {what}", total=sum(map(_ttis, todo)))
            for task, outcome in self._outcomes(todo, partial(bar.advance, row)):
                remark, done, ttis = keep(task, outcome), done + 1, ttis + _ttis(task)
                count = f"{done} of {total} {what}"
                bar.update(row, completed=ttis, description=count)
                if remark or not (console.is_terminal or console.is_jupyter):
                    self._say(f"{task.drop.name} {remark or f'stored ({count})'}")
            bar.live.transient = False  # Only a bar that has run to its end stays on the screen.

    def _say(self, line: str) -> None:
        self._console.print(printable(line), emoji=False, soft_wrap=True)

    def _outcomes(
        self, tasks: Sequence[Task], on_tti: Callable[[], None]
    ) -> Iterator[tuple[Task, Outcome]]:
        if not (self._workers or self._scheduler):
            return ((task, perform(task, on_tti)) for task in tasks)
        from dps_rrm.campaign.workers import joined_cluster, local_cluster, outcomes

        if self._client is None:
            self._client = self.enter_context(
                joined_cluster(self._scheduler)
                if self._scheduler
                else local_cluster(min(self._workers or 1, len(tasks)))
            )
        return outcomes(self._client, tasks)


def _ttis(task: Task) -> int:
    return task.scenario.warmup_ttis + task.scenario.ttis


def _store(store: Store, task: Task, outcome: Outcome) -> str | None:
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
    return f"failed: {reason}"
