"""How large a network and its settings may be. Each limit is far above real use."""

MAX_AGENTS = 1_000
MAX_EDGES = 50_000
MAX_FEATURES = 32  # in one rule
MAX_PRECISION = 128
MAX_SECONDS = 366 * 86_400
