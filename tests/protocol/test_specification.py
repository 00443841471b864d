"""docs/internals/protocol*.md must list exactly the fields that the models have, in their order."""

import re
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from protocol.limits import MAX_BYTES
from protocol.messages import MESSAGES, VERSION

PAGE = "\n".join(
    page.read_text() for page in sorted((Path(__file__).parents[2] / "docs/internals").glob("protocol*.md"))
)
TYPES = {"integer": "int", "number": "float", "boolean": "bool", "string": "str", "null": "nil"}


def documented(heading):
    section = re.split(r"\n#+ ", PAGE.split(f"# {heading}\n")[1])[0]
    rows = re.findall(r"^\| (`.+?`) \| (.+?) \|", section, re.MULTILINE)
    return [(name, kind) for names, kind in rows for name in re.findall(r"`(\w+)`", names)]


def wire_type(schema):
    if "anyOf" in schema:
        return " or ".join(map(wire_type, schema["anyOf"]))
    if "$ref" in schema:
        return "map"
    if schema["type"] == "array":
        return f"list of {wire_type(schema['items'])}"
    return "bin" if schema.get("format") == "binary" else TYPES[schema["type"]]


@pytest.mark.parametrize("kind", MESSAGES)
def test_the_page_gives_each_field_and_its_type(kind):
    schemas = TypeAdapter(MESSAGES[kind]).json_schema()["properties"]
    fields = [(name, wire_type(schema)) for name, schema in schemas.items()]
    assert documented("Header") + documented(f"`{kind}`") == [("version", "int"), ("kind", "str"), *fields]


def test_the_page_gives_the_version_and_the_size_limit():
    assert f"version {VERSION}" in PAGE
    assert f"{MAX_BYTES // 1024} KiB" in PAGE
