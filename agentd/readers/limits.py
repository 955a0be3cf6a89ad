"""How large a file or a name may be. Each limit is far above real use."""

MAX_FILE_BYTES = 4 * 2**20  # TOML and graph files; input files stream, and have no limit
MAX_GRAPH_LINKS = 200_000  # that a file lists: the most edges, from both ends, twice over
MAX_GRAPH_NODES = 10_000  # that a file names, in service or not
MAX_GRAPH_COLUMNS = 1_001  # a matrix of the most agents, with their names
MAX_GML_WORDS = 500_000  # the most edges, with two attributes each
MAX_LINE_LENGTH = 2**17
MAX_TITLE_LINES = 100
MAX_UNSORTED_READINGS = 2_000_000  # held in memory, at about 90 bytes each
MAX_NAME_LENGTH = 64
