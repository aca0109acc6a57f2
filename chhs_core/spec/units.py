"""A system of units, and quantities as people type them. Pint is imported when one is converted."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from pydantic import Field

from chhs_core.spec import limits
from chhs_core.spec.dimensions import LENGTH, NUMBER, PRESSURE, TIME, Dimension
from chhs_core.spec.errors import InputError, blaming, shown
from chhs_core.spec.values import Model, Text, plain

_SUPERSCRIPTS = str.maketrans("⁻¹²³⁴−", "-1234-")
_LETTER = r"[^\W\d¹²³⁴]"
_WORD = rf"(?>[°º˚]{_LETTER}*|{_LETTER}+(?:2O)?)"  # as in cmH2O
_POWER = r"(?:(?: ?(?:\^|\*\*) ?)?[-−]?\d(?![\d.])|⁻?[¹²³⁴])"
_ATOM = re.compile(rf"({_WORD})({_POWER}?)(?![\w(])")
_TIMES = r" ?[*·⋅] ?|[. ]|(?<=Pa)-"
_FACTOR = re.compile(
    rf"(?P<sign> ?/ ?|{_TIMES}|)"
    rf"(?P<body>{_ATOM.pattern}|\({_ATOM.pattern}(?:(?:{_TIMES}){_ATOM.pattern})*\))"
)
# Quoted text is matched so that the numbers in it are passed over.
_NUMBER = re.compile(
    r"""'[^']*'|"[^"]*"|"""
    r"(?<![\w.])(?P<number>(?>(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?))( 1(?= ?/))?"
)
_NEVER_UNITS = ("and", "or", "not", "x", "y", "z", "t", "phi")
NO_SYSTEM = "A quantity needs a system, such as 'units: {length: mm, time: s, pressure: Pa}'."


class Quantity(NamedTuple):
    number: str
    unit: str
    span: tuple[int, int]


class Size(NamedTuple):
    """Of a unit. Fractions keep 30 mL/h and 0.5 mL/min the same number, and so the same run."""

    in_si: Fraction
    dimension: Dimension
    is_angle: bool


class Typed(float):
    """A swept quantity. It counts as its number in `unit`, and shows as it was typed."""

    text: str
    unit: str

    @classmethod
    def of(cls, value: float, unit: str, text: str) -> "Typed":
        typed = cls(value)
        typed.unit, typed.text = unit, text
        return typed

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return repr(self.text)


def quantities_in(
    text: str, is_name: Callable[[str], bool] = lambda _: False
) -> Iterator[Quantity]:
    """Each number that a unit follows. `is_name` says which words a formula could mean."""
    end = 0
    while number := _NUMBER.search(text, end):
        start = end = number.end()
        while number["number"] and (factor := _FACTOR.match(text, end)):
            sign, words = factor["sign"], [word for word, _ in _ATOM.findall(factor["body"])]
            names = list(
                filter(is_name, re.findall(rf"{_LETTER}(?:{_LETTER}|[0-9])*", factor["body"]))
            )
            if end == number.end("number"):  # 2 * h and 2/h are formulas, and 2 h cannot be one
                goes_on = not sign.strip() or ("/" in sign and not names and is_unit(words[0]))
                goes_on &= sign != "" or not re.match(r"\(|[dD]\d", factor["body"])
            else:  # mL/h is a unit, and mm / h and mm*h are formulas
                tight = sign == "/" and all(n in "hsmL" or (n[1:] and is_unit(n)) for n in names)
                goes_on = not names or tight or sign.strip() not in ("*", "/")
            if not goes_on or any(word in _NEVER_UNITS for word in words):
                break
            end = factor.end()
        if unit := text[start:end].strip():
            yield Quantity(number["number"], "1" * (unit[0] == "/") + unit, (number.start(), end))


def one_quantity(
    value: Any, is_name: Callable[[str], bool] = lambda word: word in ("pi", "e")
) -> Quantity | None:
    """The quantity, with its sign, if the value is nothing else."""
    text = " ".join(value.replace("−", "-").split()) if isinstance(value, str) else ""
    for number, unit, (start, end) in quantities_in(text, is_name):
        if text[:start] in ("", "-", "+") and end == len(text):
            return Quantity(text[:start] + number, unit, (0, end))
    return None


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(non_int_type=Fraction)


@cache
def _parsed(unit: str) -> Any:
    """Pint is asked only for single words, since it would evaluate any arithmetic between them."""
    import pint

    text = re.sub(r"Pas\b", "Pa s", re.sub("[º˚]", "°", " ".join(unit.split())))
    product, end = _registry().Unit(""), int(bool(re.match("1 ?/", text)))
    while end < len(text) <= limits.NAME_CHARACTERS and (factor := _FACTOR.match(text, end)):
        for word, power in _ATOM.findall(factor["body"]):
            try:
                one = _registry().Unit(word)
            except (pint.PintError, ValueError):
                raise InputError(
                    f"{shown(word)} is no known unit. Mind capitals, as in mL, cP and mPa s, and "
                    "write a product of numbers with *."
                ) from None
            exponent = int(power.translate(_SUPERSCRIPTS).lstrip(" ^*") or 1)
            product *= one ** (-exponent if "/" in factor["sign"] else exponent)
        end = factor.end()
    if not 0 < end == len(text):
        raise InputError(f"{shown(unit)} is no unit. Write one like mm, mL/min or kg/m^3.")
    return product


@cache
def size_of(unit: str) -> Size:
    powers = {name: float(power) for name, power in _parsed(unit).dimensionality.items()}
    length, time, mass = (powers.pop(f"[{name}]", 0) for name in ("length", "time", "mass"))
    try:
        base = _registry().Quantity(Fraction(1), _parsed(unit)).to_base_units()
    except TypeError:  # such as decibels
        base = None
    if base is None or powers or any(power % 1 for power in (length, time, mass)):
        raise InputError(
            f"{unit} is not made of length, time and mass, which are all that a case has. "
            "Check its spelling, or give a plain number."
        )
    dimension = Dimension(length + mass, time + 2 * mass, mass)
    return Size(Fraction(base.magnitude), dimension, base.units == _registry().radian)


def is_unit(text: str) -> bool:
    try:
        return text not in _NEVER_UNITS and bool(size_of(text))
    except InputError:
        return False


def in_unit(quantity: Quantity, unit: str) -> float:
    """Its number in another unit of the same dimension."""
    if quantity.unit == unit:
        return float(quantity.number)
    if size_of(quantity.unit).dimension != size_of(unit).dimension:
        raise InputError(f"{quantity.unit} cannot be converted to {unit}. Check the unit.")
    return _scaled(quantity.number, size_of(quantity.unit).in_si / size_of(unit).in_si)


def stands_for(wanted: Any, value: Any) -> bool:
    """Whether a text is the same quantity as a swept value, in any unit."""
    ours = one_quantity(value.text) if isinstance(value, Typed) else None
    if not (ours and (theirs := one_quantity(plain(wanted)))):
        return False
    return math.isclose(in_unit(theirs, ours.unit), float(ours.number), rel_tol=1e-12)


def _scaled(number: str, factor: Fraction) -> float:
    if abs(value := Fraction(number) * factor) > limits.MAGNITUDE:
        raise InputError(f"{number} is beyond the limit of {limits.MAGNITUDE:g}. Rescale it.")
    return float(value)


class Units(Model):
    """The system in which plain numbers and formulas stand, and to which quantities are converted.
    It labels the results, and is no part of a run's id."""

    length: Text = Field(default="m", description="Such as `mm` or `µm`.")
    time: Text = Field(default="s", description="Such as `s` or `min`.")
    pressure: Text = Field(default="Pa", description="Such as `Pa` or `mbar`.")

    def checked(self) -> "Units":
        """With each unit by its symbol. A stored case skips this, so that no job loads Pint."""
        symbols = {}
        for (key, unit), dimension in zip(self, (LENGTH, TIME, PRESSURE), strict=True):
            with blaming(key):
                if size_of(unit).dimension != dimension:
                    example = Units.model_fields[key].default
                    raise InputError(f"{unit} is no unit of {key}. Give one, such as {example}.")
            symbols[key] = _symbol(unit)
        return self.model_copy(update=symbols)

    def convert(self, number: str, unit: str) -> float:
        """A quantity as a plain number of this system. An angle is in radians."""
        factor, dimension, _ = size_of(unit)
        for (_, own), power in zip(self, dimension, strict=False):
            factor /= size_of(own).in_si ** round(power)
        return _scaled(number, factor)

    def label(self, dimension: Dimension, case: Mapping[str, Any] = {}) -> str:
        """Such as ``mm²/s``, which Pint reads back. A pure number has none."""
        if (dimension := dimension.within(case)) == NUMBER:
            return ""
        above, below = [], []
        for key in ("pressure", "length", "time"):
            unit, power = getattr(self, key), getattr(dimension, key)
            unit = unit if unit.isalpha() or dimension == PRESSURE else f"({unit})"
            mark = {1: "", 2: "²", 3: "³"}.get(abs(power), f"^{abs(power):g}")
            above += [unit + mark] * (power > 0)
            below += [unit + mark] * (power < 0)
        return "/".join([" ".join(above) or "1", *below])


@cache
def _symbol(unit: str) -> str:
    return _registry().get_symbol(str(_parsed(unit))) if unit.isalpha() else unit
