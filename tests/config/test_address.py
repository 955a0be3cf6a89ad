import pytest

from agentd.config.address import Address


@pytest.mark.parametrize(
    ("text", "host", "shown"),
    [
        ("127.0.0.1:7001", "127.0.0.1", "127.0.0.1:7001"),
        ("[::1]:7001", "::1", "[::1]:7001"),
        ("[0:0:0:0:0:0:0:1]:7001", "::1", "[::1]:7001"),
        ("[::ffff:7f00:1]:7001", "::ffff:127.0.0.1", "[::ffff:127.0.0.1]:7001"),
        (" Site_2.Example:7001 ", "site_2.example", "site_2.example:7001"),
        ("12:7001", "12", "12:7001"),
    ],
)
def test_an_address_has_one_spelling(text, host, shown):
    address = Address.parse(text)
    assert (address, str(address)) == ((host, 7001), shown)
    assert Address.parse(shown) == address


@pytest.mark.parametrize(
    "text",
    ["", "site", ":1", "::1:7001", "a:0", "a:65536", "a..b:1", "1.2.3.400:1", "[a]:1", "tls://a:1"],
)
def test_what_is_no_address_is_refused(text):
    with pytest.raises(ValueError, match=r"Write it|Choose|Check"):
        Address.parse(text)
