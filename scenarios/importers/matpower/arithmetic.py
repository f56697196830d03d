"""The arithmetic that case files use to convert units. Anything else is refused."""

import re
from collections.abc import Callable, Mapping

import numpy as np

from market.records import Array

NAME = r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
_NUMBER = r"(?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\.[*/^]|\S")
_LIST = re.compile(r"\[([^\[\]]*)\]")
_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_CONSTANTS |= {"true": 1.0, "false": 0.0}

Variables = Mapping[str, Array]  # every value is a matrix, as in MATLAB


class NotUnderstood(Exception):
    """The text is more than plain numbers and arithmetic on them."""


def evaluate(text: str, variables: Variables) -> Array:
    text = text.strip()
    if literal := _LIST.fullmatch(text):
        return _matrix(literal[1], variables)
    reader = _Reader(text, variables)
    with np.errstate(all="ignore"):
        value = reader.sum()
    reader.expect("")
    return value


def assign(matrix: Array, subscripts: str, value: Array, variables: Variables) -> Array:
    """A copy of the matrix with `(rows, columns)` set to the value."""
    reader = _Reader(subscripts, variables)
    cells = reader.cells(matrix)
    reader.expect("")
    if value.size != 1 and value.shape != matrix[cells].shape:
        raise NotUnderstood("its two sides differ in size")
    changed = matrix.copy()
    changed[cells] = value
    return changed


def _matrix(body: str, variables: Variables) -> Array:
    rows: list[list[float]] = []
    for line in re.split(r"[;\n]", body):
        if cells := line.replace(",", " ").split():
            try:
                rows.append([_cell(cell, variables) for cell in cells])
            except NotUnderstood as error:
                raise NotUnderstood(f"in row {len(rows) + 1}, {error}") from None
            if len(cells) != len(rows[0]):
                raise NotUnderstood(
                    f"row {len(rows)} has {len(cells)} numbers, but row 1 has {len(rows[0])}"
                )
    return np.array(rows, dtype=float) if rows else np.empty((0, 0))


def _cell(text: str, variables: Variables) -> float:
    try:
        return float(text)
    except ValueError:
        pass
    try:
        return _scalar(evaluate(text, variables))
    except NotUnderstood:
        raise NotUnderstood(f"{text[:30]!r} is not a number") from None


def _scalar(value: Array) -> float:
    if value.size != 1:
        raise NotUnderstood("it uses a matrix where one number is needed")
    return float(value.item())


def _combine(operator: str, left: Array, right: Array) -> Array:
    """Element by element. Matrix products, inverses and powers are refused."""
    if operator in ("/", "^") or (operator == "*" and left.size != 1):
        _scalar(right)
    if operator == "^":
        _scalar(left)
    if 1 not in (left.size, right.size) and left.shape != right.shape:
        raise NotUnderstood("it combines matrices of different sizes")
    by_sign = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
    return by_sign[operator[-1]](left, right)


class _Reader:
    """Recursive descent, with MATLAB's precedence."""

    def __init__(self, text: str, variables: Variables) -> None:
        self.text = text
        self.position = 0
        self.variables = variables

    def peek(self) -> str:
        token = _TOKEN.search(self.text, self.position)
        return token[0] if token else ""

    def take(self) -> str:
        token = _TOKEN.search(self.text, self.position)
        self.position = token.end() if token else len(self.text)
        return token[0] if token else ""

    def expect(self, wanted: str) -> None:
        if (found := self.take()) != wanted:
            raise NotUnderstood(f"{found!r} is not plain arithmetic" if found else "it is cut off")

    def sum(self) -> Array:
        value = self.product()
        while self.peek() in ("+", "-"):
            value = _combine(self.take(), value, self.product())
        return value

    def product(self) -> Array:
        value = self.signed(self.power)
        while self.peek() in ("*", "/", ".*", "./"):
            value = _combine(self.take(), value, self.signed(self.power))
        return value

    def signed(self, operand: Callable[[], Array]) -> Array:
        if self.peek() in ("+", "-"):
            return (-1.0 if self.take() == "-" else 1.0) * self.signed(operand)
        return operand()

    def power(self) -> Array:
        value = self.atom()
        while self.peek() in ("^", ".^"):
            value = _combine(self.take(), value, self.signed(self.atom))
        return value

    def atom(self) -> Array:
        token = self.take()
        if token == "(":
            value = self.sum()
            self.expect(")")
            return value
        if token == "[" and (literal := _LIST.match(self.text, self.position - 1)):
            self.position = literal.end()
            return _matrix(literal[1], self.variables)
        if token in self.variables:
            value = self.variables[token]
            return value[self.cells(value)] if self.peek() == "(" else value
        if token in _FUNCTIONS and self.peek() == "(":
            return _FUNCTIONS[token](self.atom())
        if token in _CONSTANTS or re.fullmatch(_NUMBER, token):
            return np.array([[float(_CONSTANTS.get(token, token))]])
        raise NotUnderstood(f"{token!r} is not a number or a known name")

    def cells(self, matrix: Array) -> tuple[np.ndarray, ...]:
        self.expect("(")
        rows = self.subscript(matrix.shape[0])
        self.expect(",")
        columns = self.subscript(matrix.shape[1])
        self.expect(")")
        return np.ix_(rows, columns)

    def subscript(self, size: int) -> np.ndarray:
        if self.peek() == ":":
            self.take()
            return np.arange(size)
        outer = self.variables
        self.variables = {**outer, "end": np.array([[float(size)]])}
        first = self.sum()
        last = self.sum() if self.peek() == ":" and self.take() else None
        self.variables = outer
        named = np.append(first, [] if last is None else last)
        if not np.all((named >= 1) & (named <= size) & (named == np.round(named))):
            raise NotUnderstood("it names a row or column outside the matrix")
        if last is not None:
            return np.arange(int(_scalar(first)) - 1, int(_scalar(last)))
        return named.astype(int) - 1
