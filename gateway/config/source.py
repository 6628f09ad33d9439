"""From a file's bytes to plain JSON values, with the line of each. JSON is read as the YAML that it is."""

import codecs
import json
import math
import re
import warnings
from pathlib import Path
from typing import Any, NoReturn

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from gateway.config.problems import Location, Report

MAX_DEPTH = 64
MAX_VALUES = 200_000  # Anchors can multiply a small file.

_TAG = "tag:yaml.org,2002:"
_SCALAR_TAGS = {
    _TAG + name for name in ("str", "int", "float", "bool", "null", "timestamp", "merge", "value")
}
_WORDS = {"true": True, "false": False, "null": None, "~": None}
_AMBIGUOUS = {"yes": "true", "on": "true", "no": "false", "off": "false"}
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,99})(\.[0-9]+)?([eE][-+]?[0-9]+)?")


def read_source(path: Path, report: Report, content: bytes | None = None) -> Any:
    """The file's values. Raises ConfigError when there are none to go on with."""
    try:
        raw = path.read_bytes() if content is None else content
    except OSError as error:
        _stop(report, f"cannot read the file: {error.strerror}")
    root = _compose(_decode(raw, report), report)
    if root is None:
        _stop(report, "the file is empty", 1)
    report.lines[()] = _line(root)
    return _Reader(report).value(root, ())


def _stop(report: Report, cause: str, line: int | None = None) -> NoReturn:
    report.add((), cause, line)
    raise report.error() from None


def _decode(raw: bytes, report: Report) -> str:
    encoding = json.detect_encoding(raw)  # YAML and JSON mark their encodings alike.
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = codecs.decode(raw[: error.start], encoding, "replace").count("\n") + 1
        _stop(report, "this line is not valid UTF-8 or UTF-16; save the file as UTF-8", line)
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff"))


def _compose(text: str, report: Report) -> Node | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            root: Node | None = YAML(typ="safe", pure=True).compose(text)
    except MarkedYAMLError as error:
        _stop(report, *_syntax_problem(error, text.split("\n")))
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        _stop(report, f"the control character U+{error.character:04X} is not allowed", line)
    except RecursionError:
        _stop(report, f"values are nested more than {MAX_DEPTH} deep", 1)
    except (YAMLError, AssertionError, ValueError, OverflowError):
        _stop(report, "the file is not valid YAML 1.2 or JSON", 1)
    return root


def _syntax_problem(error: MarkedYAMLError, lines: list[str]) -> tuple[str, int]:
    """The cause and its line number. The parser's own message quotes the line, which may hold a secret."""
    index = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    problem = str(error.problem)
    if "\t" in re.split(r"\S", lines[index])[0] or "'\\t'" in problem:
        return "a tab is not allowed here; indent with spaces", index + 1
    # After a key, a no-break space makes the parser stumble only on the next line.
    before = next((n for n in range(index - 1, 0, -1) if lines[n].partition("#")[0].strip()), 0)
    for suspect in (index, before):
        if "\xa0" in lines[suspect].partition("#")[0]:
            return "this line holds a no-break space; use plain spaces", suspect + 1
    if "alias" in problem or "tag" in problem:
        return "unknown anchor or tag; quote text that starts with * or !", index + 1
    if "another document" in problem:
        return "the file holds more than one YAML document", index + 1
    cause = f"not valid YAML or JSON: {problem}"
    if "${" in lines[index] and "'{'" in problem:
        cause += '; inside { } or [ ], quote a variable: "${NAME}"'
    elif error.context and error.context_mark and error.context_mark.line != index:
        cause += f", {error.context} that starts on line {error.context_mark.line + 1}"
    return cause, index + 1


def _line(node: Node) -> int:
    return int(node.start_mark.line) + 1


class _Reader:
    """Takes only JSON's types from the nodes, so a date, `007` or `1:30` stays the text that was written."""

    def __init__(self, report: Report) -> None:
        self.report = report
        self.visited = 0

    def value(self, node: Node, path: Location) -> Any:
        self._visit(node, len(path))
        if isinstance(node, MappingNode) and node.tag == _TAG + "map":
            mapping = {}
            for name, (key, member) in self._entries(node, path, len(path)).items():
                self.report.lines[*path, name] = _line(key)
                mapping[name] = self.value(member, (*path, name))
            return mapping
        if isinstance(node, SequenceNode) and node.tag == _TAG + "seq":
            self.report.lines.update({(*path, index): _line(item) for index, item in enumerate(node.value)})
            return [self.value(item, (*path, index)) for index, item in enumerate(node.value)]
        if isinstance(node, ScalarNode) and node.tag in _SCALAR_TAGS:
            return self._scalar(node, path)
        self._refuse(path, "YAML tags are not supported; quote text that starts with !")
        return None

    def _visit(self, node: Node, depth: int) -> None:
        self.visited += 1
        if depth > MAX_DEPTH:
            cause = f"values are nested more than {MAX_DEPTH} deep, or an anchor refers to itself"
            _stop(self.report, cause, _line(node))
        if self.visited > MAX_VALUES:
            _stop(self.report, f"the file expands to more than {MAX_VALUES} values", _line(node))

    def _entries(self, node: MappingNode, path: Location, depth: int) -> dict[str, tuple[Node, Node]]:
        """A mapping's keys and values, with those that `<<` merges in."""
        self._visit(node, depth)
        own: dict[str, tuple[Node, Node]] = {}
        for key, member in node.value:
            if not isinstance(key, ScalarNode):
                self.report.add(path, "a key must be text", _line(key))
            elif (name := _text(key)) in own:
                cause = f"duplicate key {name!r}, first on line {_line(own[name][0])}"
                self.report.add((*path, name), cause, _line(key))
            else:
                own[name] = key, member
        if "<<" in own and own["<<"][0].tag == _TAG + "merge":
            key, merged = own.pop("<<")
            for source in merged.value if isinstance(merged, SequenceNode) else [merged]:
                if isinstance(source, MappingNode):
                    own = {**self._entries(source, path, depth + 1), **own}
                else:
                    self.report.add(path, "`<<` merges a mapping or a list of mappings", _line(key))
        return own

    def _scalar(self, node: ScalarNode, path: Location) -> Any:
        text = _text(node)
        if node.style:
            return text
        if not text:
            self._refuse(path, "a value is missing here")
            return None
        if meaning := _AMBIGUOUS.get(text.lower()):
            self._refuse(path, f"{text!r} is ambiguous in YAML; write {meaning}, or quote it if it is text")
        if node.tag == _TAG + "str":
            return text
        if _NUMBER.fullmatch(text) and math.isfinite(number := json.loads(text)):
            return number
        return _WORDS.get(text.lower(), text)

    def _refuse(self, path: Location, cause: str) -> None:
        self.report.add(path, cause)
        self.report.mute(path)


def _text(node: ScalarNode) -> str:
    """The node's text with surrogate pairs joined. JSON escapes an emoji as one, and YAML leaves it split."""
    return str(node.value).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
