"""The errors that reach users. Each message names the cause and the remedy."""


class AgentdError(Exception):
    """Base of every error that agentd raises on purpose."""


class ConfigError(AgentdError):
    """A wrong file or call, found before anything runs. Commands exit with status 2."""


class RunError(AgentdError):
    """A failure while running. Commands exit with status 1."""


class Finished(AgentdError):
    """A program asked for a step after the agent's last."""
