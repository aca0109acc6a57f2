"""Formulas. They are parsed to a tree and walked, never executed."""

import ast
import math
import warnings
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from chhs_core.spec import limits
from chhs_core.spec.errors import InputError, shown, suggestion

VARIABLES = ("x", "y", "z", "Lx", "Ly", "Lz", "epsilon")
CONSTANTS = {"pi": math.pi, "e": math.e}

_UNARY = (
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "asinh", "acosh"),
    *("atanh", "arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh"),
    *("exp", "log", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil", "round"),
)
_BINARY = ("atan2", "arctan2", "hypot", "mod", "pow", "minimum", "maximum")
# Each name's function and its number of arguments, where None is two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY},
    **{name: (getattr(np, name), 2) for name in _BINARY},
    "erf": (np.vectorize(math.erf, otypes=[float]), 1),
    "min": (lambda *values: reduce(np.minimum, values), None),
    "max": (lambda *values: reduce(np.maximum, values), None),
    "clip": (np.clip, 3),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
# Replaced in the text, because Python's grammar would bind ^ more loosely than +.
_SPELLINGS = {".^": "**", "^": "**", ".*": "*", "./": "/", "−": "-", "π": "pi", "ε": "epsilon"}


@lru_cache(maxsize=256)
def _parse(formula: str) -> ast.expr:
    if len(formula) > limits.FORMULA_CHARACTERS:
        raise InputError(
            f"the formula is longer than the limit of {limits.FORMULA_CHARACTERS:,} characters. "
            "Compute the field yourself and use 'kind: file'."
        )
    if "#" in formula:  # it would hide the lines below it once they are joined
        raise InputError("a formula cannot hold a comment. Move the '#' part above the key.")
    text = " ".join(formula.split())
    for spelling, meaning in _SPELLINGS.items():
        text = text.replace(spelling, meaning)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        near = text[max((getattr(error, "offset", 0) or 0) - 10, 0) :][:30]
        raise InputError(
            f"the formula cannot be read near {near!r}. Check the brackets, and write every "
            "product with *, as in 2*pi*x."
        ) from None
    _check(tree, depth=1)
    return tree


def _too_deep() -> InputError:
    return InputError(
        f"the formula chains or nests more than {limits.FORMULA_DEPTH} operations. "
        "Group long sums in brackets, or use 'kind: file'."
    )


def _check(node: ast.expr, depth: int) -> None:
    """Refuse all but arithmetic, and make every number a float so that no power can run long."""
    if depth > limits.FORMULA_DEPTH:
        raise _too_deep()
    children: list[ast.expr] = []
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if not abs(value) < 1e300:
                raise InputError("the formula holds a number above 1e300. Rescale it.")
            node.value = float(value)
        case ast.Name():
            pass
        case ast.UnaryOp(op=op) if type(op) in _OPERATORS:
            children = [node.operand]
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            children = [node.left, node.right]
        case ast.BoolOp():
            children = node.values
        case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
            children = [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), args=children, keywords=[]):
            if name not in FUNCTIONS:
                remedy = suggestion(name, FUNCTIONS)
                raise InputError(f"the formula calls the unknown function {shown(name)}. {remedy}")
            wanted = FUNCTIONS[name][1]
            if len(children) != (wanted or max(len(children), 2)):
                raise InputError(
                    f"{name}() takes {wanted or '2 or more'} argument(s), not {len(children)}. "
                    "Check the commas, and write decimals with a point."
                )
        case _:
            raise InputError(
                "a formula may only hold numbers, names, + - * / % ^, < <= > >=, 'and', 'or' and "
                "plain calls such as sin(x), with no prefix like 'np.'. Rewrite it with these."
            )
    for child in children:
        _check(child, depth + 1)


@lru_cache(maxsize=256)
def canonical_formula(formula: str, variables: Collection[str] = VARIABLES) -> str:
    """One spelling for formulas that differ only in spaces, brackets and number formats."""
    for name in sorted(variables_in(formula).difference(variables)):
        remedy = suggestion(name, [*variables, *CONSTANTS])
        raise InputError(f"the formula uses the unknown name {shown(name)}. {remedy}")
    text = ast.unparse(_parse(formula))
    _parse(text)  # a stored case must read back, and this spelling may be the longer one
    return text


@lru_cache(maxsize=256)
def variables_in(formula: str) -> frozenset[str]:
    """The variables that a formula uses."""
    nodes = list(ast.walk(_parse(formula)))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}
    return frozenset(names.difference(CONSTANTS))


def evaluate(formula: str, variables: Mapping[str, Any]) -> np.ndarray:
    """The formula's value, broadcast over the variables. It may hold NaN or infinity."""
    with np.errstate(all="ignore"):
        return _value(_parse(formula), {**CONSTANTS, **variables})


def _value(node: ast.expr, names: Mapping[str, Any]) -> np.ndarray:
    result: Any
    match node:
        case ast.Constant():
            result = node.value
        case ast.Name():
            result = names[node.id]
        case ast.UnaryOp():
            result = _OPERATORS[type(node.op)](_value(node.operand, names))
        case ast.BinOp():
            result = _OPERATORS[type(node.op)](_value(node.left, names), _value(node.right, names))
        case ast.BoolOp():
            result = reduce(_OPERATORS[type(node.op)], (_value(v, names) for v in node.values))
        case ast.Compare():
            result, left = True, _value(node.left, names)
            for op, comparator in zip(node.ops, node.comparators, strict=True):
                right = _value(comparator, names)
                result, left = result & _OPERATORS[type(op)](left, right), right
        case ast.Call(func=ast.Name(id=name)):
            result = FUNCTIONS[name][0](*(_value(argument, names) for argument in node.args))
    # Comparisons become 0 and 1, so that they add and negate like any number.
    return np.asarray(result, dtype=float)
