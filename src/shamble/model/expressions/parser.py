"""The grammar of expressions, flows and distributions. Nothing is ever run as Python."""

import math
import re
from collections.abc import Collection
from functools import cache, reduce
from typing import NamedTuple

from shamble.common.words import quoted, suggestion
from shamble.model.expressions.expression import (
    Expr,
    ExpressionError,
    Name,
    Number,
    call,
    substitute,
    within_limits,
)
from shamble.model.expressions.names import DATE, NEW, ROW, THEN
from shamble.model.expressions.operators import COMPARISONS, ROUNDINGS

# A file must not be able to exhaust the memory or the stack.
MAX_LENGTH = 20_000
MAX_NESTING = 100
MAX_COUNT = 1_000_000

KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
FUNCTIONS = (
    "exp",
    "log",
    "sqrt",
    "abs",
    "sin",
    "cos",
    "tanh",
    *ROUNDINGS,
    "min",
    "max",
    "sum",
    "new",
    "weekday",
)
OF_DENSITIES = ("lgamma", "normal_cdf")
MAX_DELAYS_IN_A_ROW = 10
PERIODS = ("ever", "always")
NAME = re.compile(r"[^\W\d]\w*")
TOKEN = re.compile(
    r"(?P<date>(?:1[5-9]|2[01])[0-9]{2}-[01][0-9]-[0-3][0-9](?![0-9.eE]))"
    r"|(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"|(?P<groups>\[[^][|]*\])"
    r"|(?P<symbol>\*\*|->|[<>=!]=|\S)"
)
RESPELT = {"^": "**", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "→": "->"}

CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, POWER = range(1, 10)
BINDING = {
    "if": CHOICE,
    "or": OR,
    "and": AND,
    **dict.fromkeys(COMPARISONS, COMPARISON),
    "+": SUM,
    "-": SUM,
    "*": PRODUCT,
    "/": PRODUCT,
    "%": PRODUCT,
    "**": POWER,
}
HINTS = {
    "=": 'Write "==" to compare.',
    "&": 'Write "and".',
    "|": 'Write "or".',
    "[": "Only round brackets are allowed, except to name groups as in I[old].",
    ",": "Decimals are written with a point.",
}


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


Side = list[tuple[Name, int]]


class Transfer(NamedTuple):
    """`sources -> targets : amount`, the form of a flow and of a move."""

    sources: Side
    targets: Side
    amount: Expr


class Distribution(NamedTuple):
    family: Name
    positional: list[Expr]
    named: dict[str, Expr]


def parse_expression(text: str) -> Expr:
    return _Parser(text).to_the_end()


def parse_condition(text: str) -> Expr:
    """An expression that may also speak of a period, as in ever(Z > S) or always Z < 100."""
    return _Parser(text, has_periods=True).to_the_end()


@cache
def parse_formula(text: str) -> Expr:
    """One of our own, for a density."""
    expr = _Parser(text, functions=FUNCTIONS + OF_DENSITIES).to_the_end()
    return substitute(expr, {"pi": Number(math.pi)})


def parse_transfer(text: str) -> Transfer:
    parser = _Parser(text)
    form = 'Write it as "from -> to : rate".'
    sources = parser.side()
    parser.expect("->", form)
    targets = parser.side()
    parser.expect(":", form)
    return Transfer(sources, targets, parser.to_the_end())


def parse_distribution(text: str) -> Distribution:
    parser = _Parser(text)
    form = 'Write a distribution such as "normal(100, 10)".'
    family = parser.name(form)
    parser.expect("(", form)
    positional, named = parser.arguments()
    parser.finish()
    return Distribution(family, positional, named)


def _tokens(text: str) -> list[Token]:
    if len(text) > MAX_LENGTH:
        raise ExpressionError(f"is longer than the limit of {MAX_LENGTH:,} characters.")
    tokens = []
    for match in TOKEN.finditer(text):
        kind = "symbol" if match[0] in KEYWORDS else str(match.lastgroup)
        tokens.append(Token(kind, RESPELT.get(match[0], match[0]), *match.span()))
    return [*tokens, Token("end", "", len(text), len(text) + 1)]


class _Parser:
    """Precedence climbing, with Python's precedence."""

    def __init__(
        self, text: str, has_periods: bool = False, functions: Collection[str] = FUNCTIONS
    ) -> None:
        self.tokens = _tokens(text)
        self.has_periods, self.functions = has_periods, functions
        self.position = 0
        self.nesting = 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def skip(self, text: str) -> bool:
        found = self.ahead.text == text
        self.position += found
        return found

    def unexpected(self, wanted: str, advice: str = "") -> ExpressionError:
        token = self.ahead
        found = "ends" if token.kind == "end" else f"has {quoted(token.text)}"
        hint = HINTS.get("[" if token.kind == "groups" else token.text, "")
        problem = f"{found} where {wanted} should be. {advice or hint}"
        return ExpressionError(problem.strip(), token.start, token.end)

    def expect(self, text: str, advice: str = "") -> None:
        if not self.skip(text):
            raise self.unexpected(quoted(text), advice)

    def finish(self) -> None:
        if self.ahead.kind in ("name", "number", "date") or self.ahead.text == "(":
            raise self.unexpected("an operator", 'Write "*" to multiply.')
        if self.ahead.kind != "end":
            raise self.unexpected("an operator or the end")

    def to_the_end(self) -> Expr:
        expr = self.expression()
        self.finish()
        return expr

    def name(self, advice: str = "") -> Name:
        if self.ahead.kind != "name":
            raise self.unexpected("a name", advice)
        token = self.take()
        if self.ahead.kind == "groups":
            groups = self.take()
            return Name(token.text + groups.text, (token.start, groups.end))
        return Name(token.text, (token.start, token.end))

    def expression(self, loosest: int = CHOICE) -> Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            raise ExpressionError(f"is nested more than {MAX_NESTING} deep, which is the limit.")
        left = self.operand()
        while BINDING.get(self.ahead.text, 0) >= loosest:
            left = within_limits(self.operation(left))
        self.nesting -= 1
        return left

    def operation(self, left: Expr) -> Expr:
        if self.ahead.text in COMPARISONS:
            return self.comparisons(left)
        operator = self.take().text
        if operator == "if":
            condition = self.expression(OR)
            self.expect("else")
            return call("if", condition, left, self.expression())
        right = self.expression(SIGN if operator == "**" else BINDING[operator] + 1)
        return call(operator, left, right)

    def comparisons(self, left: Expr) -> Expr:
        """`a < b < c` means `a < b and b < c`."""
        links = []
        while self.ahead.text in COMPARISONS:
            operator, right = self.take().text, self.expression(SUM)
            links.append(call(operator, left, right))
            left = right
        return reduce(lambda a, b: call("and", a, b), links)

    def operand(self) -> Expr:
        if self.skip("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if self.skip("not"):
            return call("not", self.expression(NOT))
        if self.skip("-"):
            return -self.expression(SIGN)
        if self.skip("+"):
            return self.expression(SIGN)
        if self.ahead.kind == "date":
            token = self.take()
            return Name(DATE + token.text, (token.start, token.end))
        if self.ahead.kind == "number":
            return Number(float(self.take().text))
        if self.ahead.kind != "name":
            raise self.unexpected("a number or a name")
        name = self.name()
        if name.name in PERIODS and self.has_periods:
            if self.skip("("):
                return self.period(name)
            if self.ahead.kind in ("name", "number"):
                return call(name.name, self.expression(NOT))
        return self.function(name) if self.skip("(") else name

    def period(self, word: Name) -> Expr:
        arguments, named = self.arguments()
        if named or not 1 <= len(arguments) <= 3:
            problem = f"must give {word.name}(...) a condition, and may add a first and a last day."
            raise ExpressionError(problem, *word.span)
        return call(word.name, *arguments)

    def function(self, function: Name) -> Expr:
        name = function.name
        if name not in self.functions:
            advice = f'{suggestion(name, FUNCTIONS)} To multiply, write "*".'
            problem = f"calls {quoted(name)}, which is not a function. {advice}"
            raise ExpressionError(problem, *function.span)
        if name == "new":
            return self.count_of_events()
        arguments, named = self.arguments()
        several = name in ("min", "max")
        if named or not (len(arguments) >= 2 if several else len(arguments) == 1):
            needs = "two or more values" if several else "one value"
            raise ExpressionError(f"must give {name}(...) {needs}.", *function.span)
        if several:
            return within_limits(reduce(lambda a, b: call(name, a, b), arguments))
        if name == "weekday":
            return call(name, *arguments, Name(ROW, function.span))
        return call(name, *arguments)

    def count_of_events(self) -> Name:
        form = "new(...) takes the name of one flow, and then of any delays in [delays]."
        names = [self.name(form)]
        while len(names) <= MAX_DELAYS_IN_A_ROW and self.skip(","):
            names.append(self.name(form))
        self.expect(")", form)
        span = names[0].span[0], names[-1].span[1]
        return Name(NEW + THEN.join(part.name for part in names), span)

    def arguments(self) -> tuple[list[Expr], dict[str, Expr]]:
        positional: list[Expr] = []
        named: dict[str, Expr] = {}
        while not self.skip(")"):
            if self.ahead.kind == "name" and self.tokens[self.position + 1].text == "=":
                key = self.name()
                if key.name in named:
                    raise ExpressionError(f"gives {quoted(key.name)} twice.", *key.span)
                self.expect("=")
                named[key.name] = self.expression()
            else:
                positional.append(self.expression())
            if self.ahead.text != ")" and not self.skip(","):
                raise self.unexpected('"," or ")"')
        return positional, named

    def side(self) -> Side:
        """One side of a flow: nothing, or terms such as `2 I` joined by `+`."""
        terms: Side = []
        if self.ahead.kind in ("name", "number"):
            terms.append(self.term())
            while self.skip("+"):
                terms.append(self.term())
        return terms

    def term(self) -> tuple[Name, int]:
        count = 1.0
        if self.ahead.kind == "number":
            count = float(self.ahead.text)
            if not (count.is_integer() and 1 <= count <= MAX_COUNT):
                raise self.unexpected("a compartment or a whole number of people")
            self.take()
            self.skip("*")
        return self.name("Each side lists compartments, as in S + I -> 2 I."), int(count)
