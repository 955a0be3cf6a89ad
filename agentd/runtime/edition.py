"""A folder's files as they were read anew, on their way to the worker."""

from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple

from agentd.config.folder import AgentFolder
from agentd.runtime.feeds.feed import Feed


class Taken(NamedTuple):
    step: int  # the first under the new files
    relinks: bool  # every link had to be made anew


@dataclass(frozen=True)
class Edition:
    folder: AgentFolder
    feed: Feed
    # Set at a step's boundary; or to a ConfigError, and then nothing has changed.
    taken: Future[Taken] = field(default_factory=Future)
