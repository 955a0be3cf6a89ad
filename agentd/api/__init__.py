"""The public Python API. Programs import it from `agentd`."""
