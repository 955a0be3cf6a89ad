"""Paillier's tables of powers pay off over many steps, and most tests in memory take one or two."""

from functools import lru_cache

from agentd.crypto.paillier import inner_products, keys

_table_for_a_key = lru_cache(32)(keys.FixedBase)


def spare_tables(monkeypatch):
    """Agents share the tables for one key, and make small ones for coefficients.

    Every power stays the same. Daemons, and the tests in tests/crypto, build the usual tables.
    """
    monkeypatch.setattr(keys, "FixedBase", _table_for_a_key)
    monkeypatch.setattr(inner_products, "_TABLE_BUDGET", 256)
