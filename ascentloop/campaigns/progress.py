"""Progress bars, drawn on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ascentloop.campaigns.runs import Run
from simulator.conditions import FlightStatus


def progress_bar(*, shown: bool) -> Progress:
    """Return a progress bar. If standard error is not a terminal, it is drawn only once, at the end."""
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True))
    return Progress(*columns, console=Console(stderr=True), disable=not shown, redirect_stdout=False)


@contextmanager
def run_counter(law: str, total: int, done: int, failed: int, shown: bool) -> Iterator[Callable[[Run], None]]:
    """Yield a function that counts a run. A terminal shows a bar, and a log gets a line for each tenth."""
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
