"""The packages that a slim installation leaves out, and what to say when one is missing."""

import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec

from agentd import phrases
from agentd.errors import ConfigError

# By module, the name to install. Import these only where they are needed.
OPTIONAL = {
    "flint": "python-flint",
    "matplotlib": "matplotlib",
    "nacl": "pynacl",
    "networkx": "networkx",
    "numpy": "numpy",
    "scipy": "scipy",
}


def require(purpose: str, *modules: str) -> None:
    """Raises ConfigError unless all are installed. It imports none, so call it before the work."""
    if absent := [module for module in modules if find_spec(module) is None]:
        raise _missing(purpose, absent)


@contextmanager
def naming_what_is_missing() -> Iterator[None]:
    """Turns an import that fails within it into the same ConfigError."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (module := (error.name or "").partition(".")[0]) not in OPTIONAL:
            raise
        raise _missing("this", [module]) from None


def _missing(purpose: str, modules: Sequence[str]) -> ConfigError:
    names = [OPTIONAL[module] for module in modules]
    return ConfigError(
        f"{purpose} needs {phrases.listed(names)}, which this installation leaves out. "
        f"Run: {shlex.join([sys.executable, '-m', 'pip', 'install', *names])}"
    )
