"""The keys that each two neighbours of a querier share, and the masks that come from them."""
