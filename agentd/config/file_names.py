"""The files that an operator puts in an agent's folder."""

NETWORK_FILE = "network.toml"
AGENT_FILE = "agent.toml"
KEY_FILE = "key.pem"
