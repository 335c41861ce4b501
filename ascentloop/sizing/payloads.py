"""The flights at each payload that the search tries."""

import math
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from ascentloop.campaigns import Campaign
from ascentloop.campaigns.pools import Dispatcher
from ascentloop.campaigns.running import open_dispatcher
from ascentloop.campaigns.runs import Job, Run
from ascentloop.campaigns.series import Series
from ascentloop.errors import ConflictError
from ascentloop.flight.nominal import PlanFailed, nominal_plan
from ascentloop.progress import progress_bar
from ascentloop.scenario import Scenario
from ascentloop.sizing.search import Flown, Flyer
from simulator.conditions import FlightStatus

PAYLOAD = "vehicle.payload_kg"


@dataclass
class Payloads:
    """The flights at each step of payload, through a campaign's store, which is what lets them resume."""

    series: Series
    base: Scenario
    step_kg: float
    runs: dict[int, dict[int, Run]] = field(default_factory=dict)
    unplanned: dict[int, str] = field(default_factory=dict)
    campaigns: dict[int, Campaign] = field(default_factory=dict)

    def kg(self, step: int) -> float:
        return round(step * self.step_kg, 9)

    def _scenario(self, step: int) -> Scenario:
        return self.base.with_values({PAYLOAD: float(self.kg(step))})

    def complete(self, step: int) -> Campaign:
        if step not in self.campaigns:
            self.series.tell(f"{self.kg(step):.10g} kg: the whole campaign")
            self.campaigns[step] = self.series.fly(self.kg(step), self._scenario(step))
            stored = self.series.store(self.kg(step), self._scenario(step))
            self.runs[step] = {run.index: run for run in stored.runs(self.series.settings.runs)}
        return self.campaigns[step]

    @contextmanager
    def flyer(self, step: int) -> Iterator[Flyer | None]:
        if step in self.campaigns:  # opening its store again would mark it as unfinished
            yield lambda indices: {index: flown(self.runs[step][index]) for index in indices}
            return
        series, settings, label = self.series, self.series.settings, f"{self.kg(step):.10g} kg"
        try:
            scenario = self._scenario(step)
            stored = series.store(self.kg(step), scenario)
            nominal = stored.open(lambda: nominal_plan(scenario).flight_plan, settings.runs, overwrite=False)
        except (PlanFailed, ConflictError) as failure:
            self.unplanned[step] = str(failure)
            series.tell(f"{label}: no plan")
            yield None
            return
        job = Job(scenario, nominal, series.law, settings.seed, settings.timeout_s)
        runs = self.runs.setdefault(step, {})
        with ExitStack() as stack:
            bar = stack.enter_context(progress_bar(shown=settings.progress and sys.stderr.isatty()))
            task, pools = bar.add_task(label, total=settings.runs, completed=len(runs)), list[Dispatcher]()

            def fly(indices: Sequence[int]) -> dict[int, Flown]:
                runs.update({index: run for index in indices if (run := stored.run(index))})
                if missing := [index for index in indices if index not in runs]:
                    if not pools:  # a search that resumes starts no worker for what it has stored
                        pools.append(stack.enter_context(open_dispatcher(job, settings)))
                    for run in pools[0].fly(missing):
                        stored.add(run)
                        runs[run.index] = run
                        bar.update(task, completed=len(runs))
                return {index: flown(runs[index]) for index in indices}

            yield fly
            bar.remove_task(task)
        failures = sum(not flown(run).succeeded for run in runs.values())
        series.tell(f"{label}: {len(runs)} flown, {failures} failed")


def flown(run: Run) -> Flown:
    return Flown(run.status == FlightStatus.SUCCESS, run.figures.get("propellant_left_kg", math.nan))
