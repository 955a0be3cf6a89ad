"""A whole network on this machine, each agent in a process of its own."""

import json
import os
import subprocess
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from agentd.config.scenario import Scenario
from agentd.deploy.folders import write_folders
from agentd.errors import ConfigError, RunError
from agentd.lab.launch import Main, launch
from agentd.lab.run_length import refuse_live_input
from agentd.lab.simulate import Controller
from agentd.query.network import Values
from agentd.query.step import Record
from agentd.runtime.disk.records import RECORDS_FILE, decode_record

_POLL_SECONDS = 0.1
_CONTROL_POLL_SECONDS = 0.005  # every step waits for it
_GRACE_SECONDS = 5.0
_WARNING, _ERROR = "warning: ", "error: "
_LAST_WORDS_KEPT = 20
_STATUS_WRONG_FILE = 2


def run_network(
    scenario: Scenario,
    on_record: Callable[[Record], None],
    *,
    steps: int | None = None,
    readings: Mapping[str, Sequence[Values]] | None = None,
    controllers: Mapping[str, Controller] | None = None,
    usage_folder: Path | None = None,
    on_warning: Callable[[str, str], None] = lambda agent, message: None,
    should_stop: Callable[[], bool] = lambda: False,
    main: Main | None = None,
) -> None:
    """Returns when every agent has finished, or soon after `should_stop` says so.

    An agent's failure raises RunError, or ConfigError if it could not start. However the call
    ends, no process is left, and `on_record` has had each agent's records, in order.
    `readings` holds each step's inputs for agents that take them live, or in place of their file.
    `controllers` give them step by step instead, in this thread.
    Each agent writes what its steps used to NAME.json in `usage_folder`. With the program's
    `main`, agents may be forked from this process.
    """
    readings, controllers = readings or {}, controllers or {}
    refuse_live_input(scenario, supplied={*readings, *controllers})
    agents: list[_Agent] = []
    with ExitStack() as stack:
        # It holds everybody's keys, so only this user may enter it.
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="agentd-")))
        folders = write_folders(scenario, scratch / "agents")
        # The agents stop when this pipe closes, which it does even if this process is killed.
        lifeline, held_end = os.pipe()
        stack.callback(os.close, lifeline)
        stack.callback(_pass_on_records, agents, on_record)
        stack.callback(_stop, agents, held_end)
        for name, folder in folders.items():
            if should_stop():
                return
            options = _options(folder, steps, readings.get(name))
            if usage_folder is not None:
                options += ["--supervised-usage", str(usage_folder / f"{name}.json")]
            control = None
            if name in controllers:
                control = _Control(controllers[name], steps or scenario.steps)
                stack.callback(control.close)
            agents.append(_Agent(name, folder, options, lifeline, control, main))
        while not should_stop():
            statuses = [agent.process.poll() for agent in agents]
            _pass_on_records(agents, on_record)
            for agent, status in zip(agents, statuses, strict=True):
                if status:
                    raise agent.failure(status)
            for agent in agents:
                for message in agent.new_warnings():
                    on_warning(agent.name, message)
            if None not in statuses:
                return
            for agent in agents:
                if agent.control:
                    agent.control.feed(agent.last)
            time.sleep(_CONTROL_POLL_SECONDS if controllers else _POLL_SECONDS)


def _options(folder: Path, steps: int | None, readings: Sequence[Values] | None) -> list[str]:
    options = [] if steps is None else ["--steps", str(steps)]
    if readings is not None:
        path = folder / "readings.jsonl"
        with path.open("w") as file:
            file.writelines(_line(step, row) for step, row in enumerate(readings))
        options += ["--supervised-readings", str(path)]
    return options


def _line(step: int, readings: Values) -> str:
    return json.dumps({**readings, "step": step}) + "\n"


class _Control:
    """Writes a controller's readings into a pipe, each once the step before it has a record."""

    def __init__(self, controller: Controller, steps: int | None) -> None:
        self._controller = controller
        self._steps = steps
        self._fed = -1
        reading, writing = os.pipe()
        self.agents_end, self._pipe = os.fdopen(reading, "rb"), os.fdopen(writing, "w")

    def feed(self, last: Record | None) -> None:
        step = 0 if last is None else last.step + 1
        if step == self._steps:
            self.close()
        elif step > self._fed:
            self._fed, line = step, _line(step, self._controller(step, last))
            with suppress(BrokenPipeError):  # the agent's status tells why
                self._pipe.write(line)
                self._pipe.flush()

    def close(self) -> None:
        self.agents_end.close()
        with suppress(BrokenPipeError):
            self._pipe.close()


class _Tail:
    """Follows a file that another process appends to."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._offset = 0

    def new_lines(self) -> Iterator[bytes]:
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            file.seek(self._offset)
            while (line := file.readline()).endswith(b"\n"):
                self._offset += len(line)
                yield line


class _Agent:
    def __init__(
        self,
        name: str,
        folder: Path,
        options: list[str],
        lifeline: int,
        control: _Control | None,
        main: Main | None,
    ) -> None:
        self.name = name
        self.control = control
        self.last: Record | None = None
        self.records = _Tail(folder / RECORDS_FILE)
        self._log = _Tail(folder / "log.txt")
        self._last_words: deque[str] = deque(maxlen=_LAST_WORDS_KEPT)
        command = ["run", str(folder), "--supervised"]
        pipes = [control.agents_end.fileno()] if control else []
        command += [word for pipe in pipes for word in ("--supervised-readings", f"/dev/fd/{pipe}")]
        try:
            with self._log.path.open("wb") as log:
                self.process = launch(command + options, lifeline, log, pipes, main)
        except OSError as error:
            raise RunError(
                f"cannot start agent {name}: {error.strerror}. Run fewer agents on this machine"
            ) from None
        if control:
            control.agents_end.close()  # or a write to an agent that has ended would wait for ever

    def new_warnings(self) -> list[str]:
        lines = [line.decode(errors="replace").rstrip() for line in self._log.new_lines()]
        self._last_words.extend(line for line in lines if not line.startswith(_WARNING))
        return [line.removeprefix(_WARNING) for line in lines if line.startswith(_WARNING)]

    def failure(self, status: int) -> ConfigError | RunError:
        self.new_warnings()
        words = "\n".join(self._last_words).removeprefix(_ERROR)
        if status < 0:
            words = f"it was ended by signal {-status}"
        if not words.startswith(f"agent {self.name},"):
            words = f"agent {self.name} failed: {words or f'it ended with status {status}'}"
        return ConfigError(words) if status == _STATUS_WRONG_FILE else RunError(words)


def _pass_on_records(agents: Collection[_Agent], on_record: Callable[[Record], None]) -> None:
    for agent in agents:
        for line in agent.records.new_lines():
            agent.last = decode_record(line)
            on_record(agent.last)


def _stop(agents: Collection[_Agent], held_end: int) -> None:
    os.close(held_end)
    try:
        # An agent that is still importing its modules does not watch the pipe yet.
        for agent in agents:
            agent.process.terminate()
        deadline = time.monotonic() + _GRACE_SECONDS
        with suppress(subprocess.TimeoutExpired):
            for agent in agents:
                agent.process.wait(max(deadline - time.monotonic(), 0))
    finally:
        for agent in agents:
            agent.process.kill()
        for agent in agents:
            agent.process.wait()
