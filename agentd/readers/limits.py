"""How large a file or a name may be. Each limit is far above real use."""

MAX_FILE_BYTES = 4 * 2**20  # TOML and graph files; input files stream, and have no limit
MAX_GRAPH_LINES = 200_000  # of an edge list: the most edges, from both ends, twice over
MAX_LINE_LENGTH = 2**17
MAX_TITLE_LINES = 100
MAX_UNSORTED_READINGS = 2_000_000  # held in memory, at about 90 bytes each
MAX_NAME_LENGTH = 64
