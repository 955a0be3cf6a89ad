"""Gives states new values, in a running agent or a stopped one."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from agentd import phrases
from agentd.config.fields import StateValue
from agentd.config.folder import load_folder
from agentd.errors import ConfigError
from agentd.query.network import Values
from agentd.query.program import Program
from agentd.runtime.disk.changes import check_changes
from agentd.runtime.disk.journal import Journal, is_in_use
from agentd.runtime.disk.requests import SET, ask

log = logging.getLogger(__name__)


def set_states(folder: Path, values: dict[str, Any]) -> int | None:
    """Returns the first step with the new values, or None if the agent is not running."""
    checked = _as_states(values)
    if is_in_use(folder):
        return int(ask(folder, SET, checked))
    program = load_folder(folder).program
    check_changes(program, checked)
    with closing(Journal(folder, program, changes=checked)):
        return None


def take_set_request(journal: Journal, program: Program, step: int, body: Any) -> int:
    """The daemon's end. `step` is the first that has not begun."""
    values = _as_states(body)
    check_changes(program, values)
    journal.change(step, values)
    log.info("step %d will begin with %s set by hand", step, phrases.listed(values))
    return step


def _as_states(values: Any) -> Values:
    try:
        return TypeAdapter(dict[str, StateValue]).validate_python(values)
    except ValidationError as errors:
        error = errors.errors(include_input=False)[0]
        cause = error.get("ctx", {}).get("error", error["msg"])
        raise ConfigError(": ".join(map(str, [*error["loc"][:1], cause]))) from None
