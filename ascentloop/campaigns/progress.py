"""The progress of a campaign, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ascentloop.campaigns.runs import Run
from ascentloop.progress import progress_bar
from simulator.conditions import FlightStatus


@contextmanager
def run_counter(law: str, total: int, done: int, failed: int, shown: bool) -> Iterator[Callable[[Run], None]]:
    """A bar on a terminal. A batch job's log gets a line for each tenth of the runs."""
    with progress_bar(shown=shown) as bar:
        task = bar.add_task(law, total=total, completed=done)
        is_logged = shown and not (bar.console.is_terminal or bar.console.is_jupyter)

        def count(run: Run) -> None:
            nonlocal done, failed
            done, failed = done + 1, failed + (run.status != FlightStatus.SUCCESS)
            bar.update(task, completed=done, description=f"{law}, {failed} failed")
            if is_logged and done < total and 10 * done // total > 10 * (done - 1) // total:
                bar.console.out(f"{law}, {failed} failed, {done}/{total}", highlight=False)

        yield count
