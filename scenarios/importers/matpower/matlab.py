"""Reads the assignments of a MATLAB case file as data. No part of the file is run."""

import codecs
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from market.records import Array
from scenarios.faults import Fault, InputError
from scenarios.importers.matpower.arithmetic import NAME, NotUnderstood, assign, evaluate

MAX_FILE_MB = 64

_PIECE = re.compile(
    r"""(?P<continued>\.\.\.[^\n]*\n?)
      | (?P<comment>[%#][^\n]*)
      | (?<![\w\])}.'])'(?:[^'\n]|'')*' | "[^"\n]*"
      | (?P<open>[\[({]) | (?P<close>[\])}]) | (?P<end>[;,\n])
      | (?:[^%#'"\[\](){};,\n.]+|\.(?!\.\.))++ | .""",
    re.VERBOSE,
)
_HEADER = re.compile(r"function\s*(?:\[(?P<several>[^\]]*)\]|(?P<one>\w+))\s*=")
_ASSIGNMENT = re.compile(rf"({NAME})\s*([({{][^=]*)?=(?!=)(.*)", re.DOTALL)
_COLUMN_NAMES = re.compile(r"\[([\w\s,~]*)\]\s*=\s*(idx_\w+)(?:\(\))?")
_HARMLESS = re.compile(r"(?:disp|fprintf|warning)\s*\(.*|clc|end|endfunction", re.DOTALL)
_BLOCK_START = re.compile(r"(?:if|for|parfor|while|switch|try)\b")


@dataclass
class CaseFile:
    fields: dict[str, Array] = field(default_factory=dict)  # the wanted ones
    other_fields: list[str] = field(default_factory=list)
    conversions: list[str] = field(default_factory=list)  # statements that changed a field


def read_case_file(
    path: Path, wanted: frozenset[str], index_functions: Mapping[str, Mapping[str, int]]
) -> CaseFile:
    """`index_functions` gives what idx_bus and its kin return, in order."""
    reader = _CaseReader(wanted, index_functions)
    statements = _statements(_read_text(path))
    line, text = 0, ""
    try:
        for number, (line, text) in enumerate(statements):
            header = _HEADER.match(text)
            if header and number == 0:
                reader.returns((header["one"] or header["several"]).replace(",", " ").split())
            elif text == "return" or re.match(r"function\b", text):
                break
            elif re.match(r"if\b", text) and not evaluate(text[2:], reader.variables).all():
                _skip_block(statements)
            else:
                reader.read(line, text)
    except (NotUnderstood, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise InputError(
            [
                Fault(
                    f"line {line}: cannot read `{_shorten(text)}`: {cause}",
                    file=path.name,
                    hint="Case files are read, never run. Mend or remove the statement, or write "
                    "plain numbers with savecase('plain.m', loadcase(...)) in MATLAB or Octave",
                )
            ]
        ) from None
    return reader.result()


class _CaseReader:
    def __init__(
        self, wanted: frozenset[str], index_functions: Mapping[str, Mapping[str, int]]
    ) -> None:
        self.wanted = wanted
        self.index_functions = index_functions
        self.variables: dict[str, Array] = {}
        self.prefix = "mpc."
        self.case = CaseFile()

    def returns(self, outputs: list[str]) -> None:
        # Version 1 of the format returns each matrix by itself.
        self.prefix = f"{outputs[0]}." if len(outputs) == 1 else ""

    def read(self, line: int, text: str) -> None:
        if text == "define_constants":
            for columns in self.index_functions.values():
                self._define(list(columns), columns)
        elif (names := _COLUMN_NAMES.fullmatch(text)) and names[2] in self.index_functions:
            self._define(names[1].replace(",", " ").split(), self.index_functions[names[2]])
        elif re.fullmatch(rf"{re.escape(self.prefix[:-1])}\s*=\s*struct(\(\))?", text):
            self.variables = {
                name: value for name, value in self.variables.items() if "." not in name
            }
        elif assignment := _ASSIGNMENT.fullmatch(text):
            self._assign(line, *assignment.groups())
        elif not _HARMLESS.fullmatch(text):
            raise NotUnderstood("only assignments of numbers are understood")

    def _define(self, names: list[str], columns: Mapping[str, int]) -> None:
        for name, column in zip(names, columns.values(), strict=False):
            self.variables[name] = np.array([[float(column)]])

    def _assign(self, line: int, name: str, subscripts: str | None, value: str) -> None:
        key = name.removeprefix(self.prefix).split(".")[0]
        is_field = name.startswith(self.prefix) and (bool(self.prefix) or key in self.wanted)
        if is_field and key not in self.wanted:
            if key not in self.case.other_fields:
                self.case.other_fields.append(key)
            return
        if f"{name}." == self.prefix:
            raise NotUnderstood("it builds the case from something other than its matrices")
        result = evaluate(value, self.variables)
        if subscripts:
            if name not in self.variables:
                raise NotUnderstood(f"{name} has no value yet")
            result = assign(self.variables[name], subscripts, result, self.variables)
        if is_field and name in self.variables:
            statement = _shorten(f"{name}{subscripts or ' '}={value}")
            self.case.conversions.append(f"line {line}: {statement}")
        self.variables[name] = result

    def result(self) -> CaseFile:
        for key in self.wanted:
            if self.prefix + key in self.variables:
                self.case.fields[key] = self.variables[self.prefix + key]
        return self.case


def _skip_block(statements: Iterator[tuple[int, str]]) -> None:
    depth = 1
    for _, text in statements:
        if depth == 1 and re.match(r"else(if)?\b", text):
            raise NotUnderstood("it chooses between branches")
        depth += bool(_BLOCK_START.match(text)) - bool(re.fullmatch(r"end(if|for|while)?", text))
        if depth == 0:
            return
    raise NotUnderstood("it has no `end`")


def _statements(source: str) -> Iterator[tuple[int, str]]:
    """Each statement without its comments, and the line on which it starts."""
    pieces: list[str] = []
    line = start = 1
    depth = 0
    for piece in _PIECE.finditer(_without_block_comments(source)):
        kind, text = piece.lastgroup, piece[0]
        if kind == "end" and depth <= 0:
            if pieces:
                yield start, "".join(pieces).strip()
            pieces = []
        elif kind != "comment" and (pieces or (text.strip() and kind != "continued")):
            start = start if pieces else line
            pieces.append(" " if kind == "continued" else text)
            depth += (kind == "open") - (kind == "close")
        line += text.endswith("\n")
    if pieces:
        # An unclosed bracket has swallowed the rest of the file: this is no assignment.
        yield start, ("unclosed " if depth else "") + "".join(pieces).strip()


def _without_block_comments(source: str) -> str:
    lines, depth = [], 0
    for line in source.split("\n"):
        depth += line.strip() in ("%{", "#{")
        lines.append("" if depth else line)
        if depth and line.strip() in ("%}", "#}"):
            depth -= 1
    return "\n".join(lines)


def _read_text(path: Path) -> str:
    if path.stat().st_size > MAX_FILE_MB * 2**20:
        raise InputError([Fault(f"is larger than {MAX_FILE_MB} MB", file=path.name)])
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Only comments and names hold anything but ASCII, and neither is used.
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _shorten(statement: str) -> str:
    text = " ".join(statement[:400].split())
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    return text if len(text) <= 100 else text[:60] + " ..."
