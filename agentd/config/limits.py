"""How large a file or a network may be. Each limit is far above real use."""

MAX_FILE_BYTES = 4 * 2**20  # TOML and graph files; input files stream, and have no limit
MAX_LINE_LENGTH = 2**17
MAX_TITLE_LINES = 100
MAX_AGENTS = 1_000
MAX_EDGES = 50_000
MAX_NAME_LENGTH = 64
MAX_PRECISION = 128
MAX_SECONDS = 366 * 86_400
