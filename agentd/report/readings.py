"""What `check` says of input files, in a network whose steps have times."""

from collections.abc import Mapping

from agentd import phrases
from agentd.query.grid import time_text
from agentd.readers.readings.by_time.file import TimedFile
from agentd.readers.readings.input_file import InputFile
from agentd.readers.times.units import span_text
from agentd.report.terminal import heading, item


def explain_readings(files: Mapping[str, InputFile]) -> None:
    if any(isinstance(file, TimedFile) for file in files.values()):
        heading("Readings")
        for agent, file in files.items():
            item(agent, f"{file.path}: {_coverage(file)}")


def _coverage(file: InputFile) -> str:
    if not isinstance(file, TimedFile):
        return f"{phrases.counted(file.step_count, 'row')}, paired with steps by position"
    found = file.coverage
    interval = f"every {span_text(found.interval)}" if found.interval else "at no steady interval"
    lacking = found.steps_without_reading
    text = (
        f"{time_text(found.first)} to {time_text(found.last)}, {interval}; {lacking:,} of "
        f"{phrases.counted(found.steps, 'step')} {'has' if lacking == 1 else 'have'} no reading"
    )
    if file.step_count < found.steps:
        text += f", and the agent finishes after step {file.step_count - 1}"
    return text
