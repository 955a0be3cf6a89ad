"""What `up` and `simulate` share: records to files, progress, and the closing summary."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from agentd import phrases
from agentd.config.scenario import Scenario
from agentd.lab.archive import Archive
from agentd.lab.signals import StopRequest, stop_on_signals
from agentd.lab.tally import Tally
from agentd.query.step import Record, thinned
from agentd.report import summary
from agentd.report.progress import Progress
from agentd.report.terminal import duration, say


@dataclass(frozen=True)
class Recorder:
    tally: Tally
    _scenario: Scenario
    _archive: Archive
    _progress: Progress
    _stop: StopRequest

    def add(self, record: Record) -> None:
        self._archive.add(thinned(record, self._scenario.programs[record.agent].source.record))
        self.tally.add(record)

    def should_stop(self) -> bool:
        """Call it often: it also keeps the files and the progress up to date."""
        self._archive.flush_if_due()
        self._progress.show(self.tally.steps)
        return self._stop.is_made()


@contextmanager
def recording(
    scenario: Scenario,
    steps_due: Mapping[str, int] | None,
    out: Path | None,
    *,
    show_ranges: bool = False,
) -> Iterator[Recorder]:
    """The summary is printed however the run ends, since skipped steps must not pass unseen."""
    tally = Tally(scenario.programs)
    with stop_on_signals() as stop:
        archive = Archive(out, scenario.programs, scenario.path.stem)
        progress = Progress(max(steps_due.values()) if steps_due else None)
        outcome = "Failed after"
        try:
            with closing(archive), closing(progress):
                yield Recorder(tally, scenario, archive, progress, stop)
            outcome = "Stopped after" if stop.is_made() else "Ran"
            if steps_due and not stop.is_made():
                tally.finish(steps_due)
        finally:
            if not archive.is_empty:
                say(
                    f"{outcome} {phrases.counted(tally.steps, 'step')} of "
                    f"{phrases.counted(len(tally.agents), 'agent')} "
                    f"in {duration(progress.elapsed)}."
                )
                say(f"Records are in {archive.folder}")
                summary.show_last_values(tally)
                if show_ranges:
                    summary.show_ranges(tally, scenario)
                summary.show_lost_steps(tally)
            elif outcome != "Failed after":
                say("No agent took a step, so there are no records.")
