"""Reads and writes TOML, and explains what an editor may have done to it."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agentd.readers.place import Place
from agentd.readers.text import UNDECODED, read_text

FORMAT = 1
# The parser's time and memory grow with the square of a dotted key's length.
_ENDLESS_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){50}""")
_FLAT_ARRAY = re.compile(r"\[\n((?: +[^ \[\]{\n].*,\n)+) *\]")
# What a line that does not parse may hold, and the remedy. The first match counts.
_REMEDIES = {
    "[“”‘’„]": 'Type straight quotes (") for the curly ones',
    "[−–]": "Type - for the minus sign",
    "[\xa0\u2009\u200b\u202f\u3000]": "The line has a non-breaking or invisible space: retype it",
    r'"[^"]*\\': "Write paths with / and not with \\",
    r"=\s*-?\d+,\d+\s*(#|$)": "Write decimals with a point",
    r"[=,\[]\s*-?\.\d|\d\.\s*([],}#]|$)": "Put a digit on both sides of a decimal point",
    r"^[^=#\"']*[^\x00-\x7f]": "Put quotes around a key with letters beyond A to Z",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case",
    r"=\s*[^\W\d]": "Put quotes around text and expressions",
}


def read_toml(path: Path) -> dict[str, Any]:
    place, text = Place(path), read_text(path)
    try:
        if _ENDLESS_KEY.search(text):
            raise RecursionError
        document = tomllib.loads(text)
        _refuse_undecoded(document, place)
    except tomllib.TOMLDecodeError as error:
        raise place.error(f"this is not valid TOML: {error}. {_remedy(error, text)}") from None
    except RecursionError:
        raise place.error("keys or lists nest too deeply. Flatten them") from None
    except ValueError:
        raise place.error("a number has thousands of digits. Shorten it") from None
    version = document.pop("format", FORMAT)
    if type(version) is not int or version < 1:
        raise place.at("format").error(f"this is not a format's number. Write format = {FORMAT}")
    if version > FORMAT:
        raise place.at("format").error(
            f"the file is of a later format than {FORMAT}, which this agentd reads. Upgrade agentd"
        )
    return document


def to_toml(comment: str, document: Mapping[str, Any]) -> str:
    import tomli_w

    text = tomli_w.dumps({"format": FORMAT, **document})
    text = _FLAT_ARRAY.sub(lambda array: _on_one_line(array[1]), text)
    return f"# {comment}\n{text}"


def toml_key(name: str) -> str:
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", name)
    return name if is_bare else json.dumps(name, ensure_ascii=False)


def _on_one_line(elements: str) -> str:
    return f"[{' '.join(line.strip() for line in elements.split(chr(10))).rstrip(', ')}]"


def _remedy(error: tomllib.TOMLDecodeError, text: str) -> str:
    if re.search("twice|overwrite|Duplicate|redefine|immutable", str(error)):
        return "Give each key and table once"
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1] if number else ""
    if UNDECODED.search(line.partition("#")[0]):
        return "Save the file as UTF-8"
    remedies = (remedy for sign, remedy in _REMEDIES.items() if re.search(sign, line[:500]))
    return next(remedies, "Check the quotes, commas and brackets there")


def _refuse_undecoded(value: object, place: Place) -> None:
    if isinstance(value, str) and UNDECODED.search(value):
        raise place.error(
            "the text is in a Windows or other code page, and nothing says which. "
            "Save the file as UTF-8"
        )
    if isinstance(value, dict):
        for key, entry in value.items():
            _refuse_undecoded(key, place)
            _refuse_undecoded(entry, place.at(key))
    elif isinstance(value, list):
        for entry in value:
            _refuse_undecoded(entry, place)
