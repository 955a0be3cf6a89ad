"""Compute on your neighbours' private numbers without seeing them.

The names in `__all__` are the whole public API. Everything in the subpackages may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from agentd.errors import AgentdError, ConfigError, Finished, RunError

if TYPE_CHECKING:
    from agentd.api.agent import Agent
    from agentd.api.scenarios import run, simulate
    from agentd.query.step import Record

__all__ = [
    "Agent",
    "AgentdError",
    "ConfigError",
    "Finished",
    "Record",
    "RunError",
    "run",
    "simulate",
]

# Imported on first use, so that no command pays for them.
_HOMES = {
    "Agent": "agentd.api.agent",
    "Record": "agentd.query.step",
    "run": "agentd.api.scenarios",
    "simulate": "agentd.api.scenarios",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'agentd' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
