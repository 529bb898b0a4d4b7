"""YAML 1.2 and JSON as plain dicts, lists and scalars. Nothing in a document is ever run."""

import io
import json
import math
import os
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from penny_locc.errors import InputError, TooLargeError
from penny_locc.reading.files import decode, read_bytes, write_atomically
from penny_locc.reading.limits import MAX_ALIASED_VALUES, MAX_NESTING, MAX_YAML_BYTES
from penny_locc.reading.messages import shown

DECIMAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
INTEGER = re.compile(r"[+-]?[0-9]{1,300}")
REAL = re.compile(rf"[+-]?{DECIMAL}")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_COMMA_NUMBER = re.compile(r"(?<![\w.])[+-]?[0-9]+,[0-9]+(?![0-9.])")
_JSON_STRING_OR_FLAT_LIST = re.compile(r'"(?:[^"\\]++|\\.)*+"|\[[^\[\]{}"]*+\]')


class SpelledInt(int):
    """A number such as 007 that remembers its spelling, since it may turn out to be a name."""

    spelling: str


class SpelledFloat(float):
    """The same for a number such as 1.10."""

    spelling: str


def read_document(path: str | os.PathLike[str]) -> Any:
    """The content of a YAML 1.2 or JSON file. Keys are always text."""
    return parse_document(decode(read_bytes(path), str(path)), str(path))


def write_document(path: str | os.PathLike[str], data: object) -> None:
    """Write JSON-able data as YAML or JSON, according to the suffix."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix not in (".yaml", ".yml", ".json"):
        raise InputError(f"{path}: only YAML and JSON are written. End the name in .yaml or .json.")
    text = json.dumps(data, indent=1, ensure_ascii=False) + "\n"
    # JSON is YAML too, and is read back under the higher size limit.
    if suffix != ".json" and len(text) < MAX_YAML_BYTES // 2:
        yaml, stream = YAML(typ="safe", pure=True), io.StringIO()
        yaml.representer.sort_base_mapping_type_on_output = False
        yaml.dump(data, stream)
        text = stream.getvalue()
    write_atomically(path, text)


def read_scalar_or_list(text: str) -> object:
    """A value typed on the command line: `0.7`, `dejmps`, `[0.5, 0.7]` or `0.5,0.7`."""
    text = text.strip()
    where = f"the value {shown(text)}"
    if not text:
        raise InputError("the value is empty. Write NAME=VALUE, as in p=0.7.")
    if text[0] in "[{'\"":
        return parse_document(text, where)
    if "," not in text:
        return _plain_scalar(text)
    if comma := _COMMA_NUMBER.search(text):
        raise _decimal_comma(where, comma[0], "or put a list in brackets, as in [1, 2]")
    return parse_document(f"[{text}]", where)


def parse_document(text: str, where: str) -> object:
    json_fault = ""
    is_json = where.lower().endswith(".json")
    if is_json or text.lstrip()[:1] in ("{", "["):
        try:
            return _parse_json(text, where)
        except json.JSONDecodeError as error:
            # It may still be YAML in flow style.
            line = shown(text.split("\n")[error.lineno - 1].strip())
            json_fault = (
                f"{where}: line {error.lineno}: not valid JSON at {line} ({error.msg}). "
                "Check the commas, brackets and quotes, and remove comments and other text."
            )
    if len(text) > MAX_YAML_BYTES:
        raise TooLargeError(
            json_fault
            or f"{where}: larger than the limit of {MAX_YAML_BYTES >> 20} MiB for YAML. "
            "Save it as JSON, or move large matrices to .npy files."
        )
    try:
        return _YamlReader(text, where).document()
    except InputError:
        raise
    # ruamel lets plain errors through for an unknown %YAML version or an escape beyond Unicode.
    except (YAMLError, AssertionError, OverflowError, ValueError) as error:
        raise InputError(json_fault if is_json else _yaml_fault(error, text, where)) from None


def _yaml_fault(error: Exception, text: str, where: str) -> str:
    mark = getattr(error, "problem_mark", None)
    problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
    number = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
    lines = text.split("\n")
    line = lines[number] if number < len(lines) else ""
    cure = "Use spaces, not tabs." if "\t" in line else "Check the indentation, brackets and quotes."
    if line.startswith("```"):
        cure = "Remove the ``` lines around the text."
    if opened := getattr(error, "context_mark", None):
        problem += f", in what starts on line {opened.line + 1}"
    return f"{where}: line {number + 1}: not valid YAML at {shown(line.strip())} ({problem}). {cure}"


def _plain_scalar(text: str) -> object:
    if text in _WORDS:
        return _WORDS[text]
    spelled: SpelledInt | SpelledFloat
    if INTEGER.fullmatch(text):
        if str(int(text)) == text:
            return int(text)
        spelled = SpelledInt(text)
    elif REAL.fullmatch(text) and math.isfinite(number := float(text)):
        if repr(number) == text:
            return number
        spelled = SpelledFloat(text)
    else:
        return text
    spelled.spelling = text
    return spelled


def _decimal_comma(where: str, number: str, other_cure: str) -> InputError:
    return InputError(
        f"{where}: {number} looks like a number with a decimal comma. "
        f"Write {number.replace(',', '.')}, {other_cure}."
    )


def _check_commas(flat_list: str, where: str) -> None:
    """`[1,0,0,1]` is a compact list, but `[0,5, 0,7]` and `[0,05]` hold decimal commas."""
    comma = _COMMA_NUMBER.search(flat_list)
    if comma and re.search(r",\s+[^\s\]]|;|[0-9],0[0-9]", flat_list):
        raise _decimal_comma(where, comma[0], "or put a space after every comma that separates items")


def too_deep(where: str) -> TooLargeError:
    return TooLargeError(f"{where}: nested deeper than the limit of {MAX_NESTING} levels. Flatten it.")


def _duplicate_key(where: str, key: str) -> InputError:
    return InputError(f"{where}: duplicate key {shown(key)}. Keep one of the two.")


def _parse_json(text: str, where: str) -> object:
    def mapping(pairs: list[tuple[str, object]]) -> dict[str, object]:
        result = dict(pairs)
        if len(result) < len(pairs):
            keys = sorted(key for key, _ in pairs)
            raise _duplicate_key(where, next(a for a, b in pairwise(keys) if a == b))
        return result

    try:
        data = json.loads(
            text,
            object_pairs_hook=mapping,
            parse_float=_plain_scalar,
            parse_int=_plain_scalar,
            parse_constant=str,
        )
    except RecursionError:
        raise too_deep(where) from None
    level: list[Any] = [data]
    for _ in range(MAX_NESTING):
        children = (node.values() if isinstance(node, dict) else node for node in level)
        level = [child for group in children for child in group if isinstance(child, dict | list)]
    if level:
        raise too_deep(where)
    line, position = 1, 0
    for match in _JSON_STRING_OR_FLAT_LIST.finditer(text):
        if match[0][0] == "[":
            line, position = line + text.count("\n", position, match.start()), match.start()
            _check_commas(match[0], f"{where}: line {line}")
    return data


class _YamlReader:
    """Builds values from the parser's events, so that limits hold before anything grows."""

    def __init__(self, text: str, where: str) -> None:
        # A no-break space pasted from a web page would otherwise change the structure unseen.
        self.text = re.sub("[\u00a0\u202f]", " ", text)
        self.text = "\n".join(line.rstrip("\t ") for line in self.text.split("\n"))
        self.where = where
        self.events: Iterator[Any] = YAML(typ="safe", pure=True).parse(self.text)
        self.anchors: dict[str, object] = {}
        self.aliased_values = 0

    def document(self) -> object:
        documents = [
            self.value(next(self.events), 0)
            for event in self.events
            if isinstance(event, events.DocumentStartEvent)
        ]
        documents = [document for document in documents if document is not None]
        if not documents:
            raise InputError(f"{self.where}: it is empty. `penny-locc examples` gives files to start from.")
        if len(documents) > 1:
            raise InputError(f"{self.where}: it holds several documents. Remove the --- between them.")
        return documents[0]

    def line(self, event: events.Event) -> str:
        return f"{self.where}: line {event.start_mark.line + 1}"

    def value(self, event: events.NodeEvent, depth: int) -> object:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(
                    f"{self.line(event)}: define &{event.anchor} in full before *{event.anchor}."
                )
            return self.copy(self.anchors[event.anchor], depth, event)
        tag = str(getattr(event, "tag", None) or "").removeprefix("tag:yaml.org,2002:")
        if tag not in ("", "str", "int", "float", "bool", "null", "seq", "map"):
            raise InputError(f"{self.line(event)}: the YAML tag {shown(tag)} is not supported. Remove it.")
        if isinstance(event, events.ScalarEvent):
            value = event.value if event.style or tag == "str" else _plain_scalar(event.value)
        elif depth >= MAX_NESTING:
            raise too_deep(self.line(event))
        elif isinstance(event, events.SequenceStartEvent):
            value = self.sequence(event, depth + 1)
        else:
            value = self.mapping(depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def copy(self, value: object, depth: int, alias: events.Event) -> object:
        self.aliased_values += 1
        if self.aliased_values > MAX_ALIASED_VALUES:
            raise TooLargeError(
                f"{self.line(alias)}: aliases expand to more than the limit of "
                f"{MAX_ALIASED_VALUES:,} values. Use fewer aliases."
            )
        if not isinstance(value, list | dict):
            return value
        if depth >= MAX_NESTING:
            raise too_deep(self.line(alias))
        if isinstance(value, list):
            return [self.copy(item, depth + 1, alias) for item in value]
        return {key: self.copy(item, depth + 1, alias) for key, item in value.items()}

    def sequence(self, start: events.SequenceStartEvent, depth: int) -> list[object]:
        items, bare = [], bool(start.flow_style)
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            bare = bare and isinstance(event, events.ScalarEvent)
            items.append(self.value(event, depth))
        if bare:
            source = self.text[start.start_mark.index : event.end_mark.index]
            _check_commas(re.sub(r"\s#.*|\"[^\"]*\"|'[^']*'", "", source), self.line(start))
        return items

    def mapping(self, depth: int) -> dict[str, object]:
        entries: dict[str, object] = {}
        merged: object = []
        while not isinstance(key := next(self.events), events.MappingEndEvent):
            if not isinstance(key, events.ScalarEvent):
                raise InputError(f"{self.line(key)}: a key must be plain text. Put it in quotes.")
            self.check_not_decimals(key)
            if key.value in entries:
                raise _duplicate_key(self.line(key), key.value)
            entries[key.value] = self.value(next(self.events), depth)
            if key.value == "<<" and not key.style:
                if merged:
                    raise _duplicate_key(self.line(key), key.value)
                merged = entries.pop("<<")
        for defaults in merged if isinstance(merged, list) else [merged]:
            if not isinstance(defaults, dict):
                raise InputError(f"{self.line(key)}: << merges mappings only. Point it at one.")
            entries |= {name: value for name, value in defaults.items() if name not in entries}
        return entries

    def check_not_decimals(self, key: events.ScalarEvent) -> None:
        """YAML reads {p: 0,7} as p = 0 and a key 7."""
        start, end = key.start_mark.index, key.end_mark.index
        before = re.search(r":\s+([+-]?[0-9]+,)$", self.text[max(0, start - 40) : start])
        if before and key.value[:1].isdigit() and self.text[end : end + 1] != ":":
            raise _decimal_comma(self.line(key), before[1] + key.value, "with a point")
