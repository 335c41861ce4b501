"""The progress of a campaign, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ascentloop.campaigns.runs import Run
from simulator.conditions import FlightStatus


@contextmanager
def progress_bar(
    law: str, total: int, done: int, failed: int, shown: bool
) -> Iterator[Callable[[Run], None]]:
    """A bar on a terminal. A batch job's log gets a line for each tenth of the runs."""
    console = Console(stderr=True, quiet=not shown)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[failed]} failed"),
        TimeRemainingColumn(),
    )
    has_bar = shown and console.is_terminal
    with Progress(
        *columns, console=console, disable=not has_bar, refresh_per_second=2, speed_estimate_period=600
    ) as bar:
        task = bar.add_task(law, total=total, completed=done, failed=failed)

        def advance(run: Run) -> None:
            nonlocal done, failed
            done, failed = done + 1, failed + (run.status != FlightStatus.SUCCESS)
            bar.update(task, completed=done, failed=failed)
            if not has_bar and 10 * done // total > 10 * (done - 1) // total:
                console.out(f"{law}: {done}/{total} runs, {failed} failed", highlight=False)

        yield advance
