"""States that `agentd set` has changed, from then until a record shows the change."""

from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from agentd import phrases
from agentd.errors import ConfigError
from agentd.query.network import Values, length_of
from agentd.query.program import Program
from agentd.runtime.disk.files import replace_file

CHANGES_FILE = "changes.json"


class _File(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True)

    format: int = 1
    from_step: dict[int, dict[str, float | tuple[float, ...]]]


class Changes:
    """Each names its first step, so that after a crash the records tell whether it was used."""

    def __init__(self, path: Path, step: int, values: Values) -> None:
        self._path = path
        self._store({step: values} if values else {})

    def add(self, step: int, values: Values) -> None:
        self._store({**self._from_step, step: {**self._from_step.get(step, {}), **values}})

    def due_at(self, step: int) -> Values:
        return _merged({first: v for first, v in self._from_step.items() if first <= step})

    def recorded(self, step: int) -> None:
        if self.due_at(step):
            self._store({first: v for first, v in self._from_step.items() if first > step})

    def _store(self, from_step: dict[int, Values]) -> None:
        if from_step:
            file = _File(from_step={step: dict(values) for step, values in from_step.items()})
            replace_file(self._path, file.model_dump_json().encode())
        else:
            self._path.unlink(missing_ok=True)
        self._from_step = from_step


def read_changes(path: Path, recorded: int) -> Values:
    """Those that no record up to that step shows."""
    try:
        from_step = _File.model_validate_json(path.read_bytes()).from_step
    except FileNotFoundError:
        return {}
    except ValidationError:
        raise ConfigError(f"{path} is damaged. Remove it, and run agentd set again") from None
    return _merged({first: values for first, values in from_step.items() if first > recorded})


def changeable(program: Program) -> set[str]:
    """The states that have an update."""
    return {update.name for phase in program.phases for update in phase.updates}


def check_changes(program: Program, values: Values) -> None:
    state, updated = program.source.state, changeable(program)
    for name, value in values.items():
        if name not in state:
            choices = f"Choose from {phrases.listed(sorted(updated))}" if updated else "It has none"
            raise ConfigError(f"agent {program.name} has no state {name!r} to set. {choices}")
        if name not in updated:
            raise ConfigError(
                f"{name} has no update, so agent.toml holds its value. Edit state.{name} there, "
                "and run agentd reload"
            )
        if length_of(value) != (length := length_of(state[name])):
            form = f"a list of {length}, as in {name}=[…]" if length else "one number"
            raise ConfigError(f"that value does not fit {name}. Give {form}")
        if problem := program.out_of_bounds(name, value):
            raise ConfigError(f"{problem}. Give a value within them")


def _merged(from_step: dict[int, Values]) -> Values:
    return {name: value for step in sorted(from_step) for name, value in from_step[step].items()}
