"""From the text of an expression to its tree, with a message for each usual mistake."""

import math
import re
from typing import NamedTuple

from kdv_dolfinx import limits
from kdv_dolfinx.errors import InputError, counted, unknown_name
from kdv_dolfinx.expressions import tree as trees
from kdv_dolfinx.expressions.surface import Surface
from kdv_dolfinx.expressions.tree import Call, Chain, DataTables, Lookup, Node, Number

ALIASES = {"ln": "log"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
KEYWORDS = ("and", "or", "not")

_SPELLINGS = {
    **{"**": "^", "&": "and", "&&": "and", "|": "or", "||": "or"},
    **{"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{DIVISION SIGN}": "/"},
    **{"\N{MULTIPLICATION SIGN}": "*", "\N{MIDDLE DOT}": "*", "\N{DOT OPERATOR}": "*"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "π": "pi"},
}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+\N{MINUS SIGN}]?[0-9]+)?)"
    rf"|(?P<superscript>[{_SUPERSCRIPTS}]+)"
    rf"|(?P<name>[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*)"
    r"|(?P<symbol>\*\*|&&|\|\||[<>=!]=|\S)"
)
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN = range(1, 8)
_PRECEDENCE = {
    **{"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT},
    **dict.fromkeys(trees.COMPARISONS, _COMPARISON),
}
_CLOSING = {"(": ")", "[": "]"}
# The functions that do not take exactly one argument: the counts allowed, and the usage.
_MANY = limits.EXPRESSION_LENGTH
_ARGUMENTS = {
    "pow": (range(2, 3), "base, exponent"),
    "atan2": (range(2, 3), "y, x"),
    "mod": (range(2, 3), "value, period"),
    "where": (range(3, 4), "condition, value, otherwise"),
    "piecewise": (range(3, _MANY, 2), "condition1, value1, condition2, value2, ..., otherwise"),
    **dict.fromkeys(("min", "max"), (range(2, _MANY), "a, b, ...")),
    **dict.fromkeys(("sn", "cn", "dn"), (range(2, 3), "z, m")),
}
_REMEDIES = {
    ",": "Write decimals with a point (1.5); commas only separate the arguments of a function.",
    "=": "Give only the right-hand side of a formula; to compare, write ==.",
    "%": "Write mod(a, b).",
    "!": "Write 'not' to negate, and != to compare.",
    "or": "Write abs(x) for |x|.",
    "if": "Write where(condition, value, otherwise).",
    "?": "Write where(condition, value, otherwise).",
    "{": "Use round brackets.",
    "\\": "Write plain text, not LaTeX: sqrt(x)/2.",
    ".": "Write operators without a dot, and decimals as 1.5.",
    "√": "Write sqrt(x).",
}
_USUAL_REMEDY = "Put one operator (+ - * / ^) between each two numbers, names or brackets."


class _Token(NamedTuple):
    kind: str
    text: str
    typed: str
    start: int


def _tokens(text: str) -> list[_Token]:
    tokens = []
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        word = _SPELLINGS.get(match[0], match[0])
        if kind == "superscript":
            tokens.append(_Token("symbol", "^", match[0], match.start()))
            kind = "number"
            word = "".join(str(_SUPERSCRIPTS.index(digit)) for digit in word)
        tokens.append(_Token("symbol" if word in KEYWORDS else kind, word, match[0], match.start()))
    return [*tokens, _Token("end", "", "", len(text))]


def _fit(operands: list[Node], table: Surface) -> int:
    """Count the operands that depend on just the variable which the table has in their place."""
    return sum(trees.variables_in(o) == {v} for o, v in zip(operands, table.variables, strict=True))


class Parser:
    """A Pratt parser for one text. `names` gives the leaf for each variable and constant."""

    def __init__(self, text: str, where: str, names: dict[str, Node], tables: DataTables) -> None:
        self._text = text
        self._where = where
        self._names = names
        self._tables = tables
        self._pending = _tokens(text)[::-1]
        self._depth = 0

    def tree(self) -> Node:
        """Return the tree of the whole text."""
        tree = self._expression(_OR)
        if self._next.kind != "end":
            raise self._misplaced(self._next)
        return tree

    @property
    def _next(self) -> _Token:
        return self._pending[-1]

    def _accept(self, text: str) -> bool:
        found = self._next.text == text
        if found:
            self._pending.pop()
        return found

    def _expression(self, weakest: int) -> Node:
        """Parse as far as operators bind at least as tightly as `weakest`."""
        left = self._operand()
        if self._accept("^"):
            left = Call("^", (left, self._nested(_SIGN)))
        while (precedence := _PRECEDENCE.get(self._next.text, 0)) >= weakest:
            operators = []
            operands = [left]
            while _PRECEDENCE.get(self._next.text) == precedence:
                operators.append(self._pending.pop().text)
                operands.append(self._expression(precedence + 1))
            left = Chain(tuple(operators), tuple(operands))
        return left

    def _nested(self, weakest: int) -> Node:
        self._depth += 1
        if self._depth > limits.EXPRESSION_NESTING:
            cause = f"brackets, signs and powers nest more than {limits.EXPRESSION_NESTING} deep"
            raise self._error(self._next, cause, "Simplify the expression.")
        node = self._expression(weakest)
        self._depth -= 1
        return node

    def _operand(self) -> Node:
        token = self._pending.pop()
        if token.kind == "number":
            value = float(token.text.lower().replace("d", "e").replace("\N{MINUS SIGN}", "-"))
            if math.isinf(value):
                raise self._error(token, "a number is too large", "The largest is about 1e308.")
            return Number(value)
        if token.kind == "name":
            return self._name(token)
        if token.text == "+":
            return self._nested(_SIGN)
        if token.text in ("-", "not"):
            return Call(token.text, (self._nested(_SIGN if token.text == "-" else _NOT),))
        if token.text in _CLOSING:
            inside = self._nested(_OR)
            self._close(token)
            return inside
        found = "the text ends" if token.kind == "end" else f"{token.typed!r} stands"
        remedy = _REMEDIES.get(token.text, "Add the missing value, or remove what is left over.")
        raise self._error(token, f"{found} where a number, name or bracket is needed", remedy)

    def _name(self, token: _Token) -> Node:
        name = token.text
        if name not in self._names:
            return self._call(token)
        opening = self._next
        has_index = name == "x" and self._accept("[")  # x[0], as FEniCS writes it
        if has_index and not (self._accept("0") and self._accept("]")):
            remedy = "Write x or x[0] for the coordinate, and * for a product."
            raise self._error(opening, "x has one component", remedy)
        return self._names[name]

    def _call(self, token: _Token) -> Node:
        name = token.text
        opening = self._pending.pop()
        if opening.text == "." and self._next.kind == "name":
            member = self._next.text
            raise self._error(token, f"{name}.{member} has a prefix", f"Write {member} alone.")
        if name not in (*trees.FUNCTIONS, *ALIASES, *self._tables, "pow"):
            raise self._unknown(name, is_called=opening.text in _CLOSING)
        if opening.text == "^":
            remedy = f"Put it last: {name}(x)^2."
            raise self._error(token, f"a power follows the name {name}", remedy)
        if opening.text not in _CLOSING:
            raise self._error(token, f"{name} is a function", f"Add brackets: {name}(x).")
        operands = [] if self._next.text in _CLOSING.values() else [self._nested(_OR)]
        while self._accept(","):
            operands.append(self._nested(_OR))
        self._close(opening)
        table = self._tables.get(name)
        function = ALIASES.get(name, name)
        counts, usage = _ARGUMENTS.get("" if table else function, (range(1, 2), "x"))
        if isinstance(table, Surface):
            counts = range(2, 3)
            usage = ", ".join(label or "..." for label in table.variables)
        if len(operands) not in counts:
            given = counted(len(operands), "argument", zero="0")
            raise self._error(token, f"{name} is given {given}", f"Write {name}({usage}).")
        if isinstance(table, Surface) and _fit(operands[::-1], table) > _fit(operands, table):
            operands.reverse()  # f(t, x) may call a table whose labels are x and t
        if table:
            return Lookup(table, tuple(operands))
        return Call("^" if name == "pow" else function, tuple(operands))

    def _close(self, opening: _Token) -> None:
        closing = _CLOSING[opening.text]
        if self._accept(closing):
            return
        if self._next.kind == "end" or self._next.text in _CLOSING.values():
            raise self._error(opening, f"{opening.text!r} is never closed", f"Add {closing!r}.")
        raise self._misplaced(self._next)

    def _unknown(self, name: str, is_called: bool) -> InputError:
        if name == "sinc":
            return InputError(
                f"{self._where}: sinc has two meanings, sin(x)/x and sin(pi*x)/(pi*x). Write the "
                "one that you mean, as in where(x == 0, 1, sin(x)/x)."
            )
        if is_called:
            known = [*self._tables, *sorted([*trees.FUNCTIONS, "ln"])]
            return InputError(f"{self._where}: {unknown_name('function', name, known)}")
        remedy = "Write its value, or define it as a constant."
        for cut in range(1, len(name)):
            if name[:cut] in self._names and name[cut:] in self._names:
                remedy = f"For a product, write {name[:cut]}*{name[cut:]}."
        return InputError(f"{self._where}: {unknown_name('name', name, self._names)} {remedy}")

    def _misplaced(self, token: _Token) -> InputError:
        """Return the error for a token that follows a complete operand."""
        if token.text in _CLOSING.values():
            return self._error(token, f"{token.text!r} closes no bracket", "Remove it, or add one.")
        if token.text not in _REMEDIES and (token.kind != "symbol" or token.text in _CLOSING):
            cause = f"an operator is missing before {token.text!r}"
            return self._error(token, cause, "Write products with *, as in 2*x or a*(x + 1).")
        remedy = _REMEDIES.get(token.text, _USUAL_REMEDY)
        return self._error(token, f"{token.typed!r} is not understood", remedy)

    def _error(self, token: _Token, cause: str, remedy: str) -> InputError:
        start = max(token.start - 30, 0)
        end = token.start + 30
        excerpt = "..." * (start > 0) + self._text[start:end] + "..." * (end < len(self._text))
        return InputError(
            f"{self._where}: {cause} (character {token.start + 1} of {excerpt!r}). {remedy}"
        )
