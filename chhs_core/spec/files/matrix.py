"""Matrices in text, as MATLAB, NumPy, pandas, R and spreadsheets write them."""

import csv
import re

import numpy as np

from chhs_core.spec.errors import InputError, shown
from chhs_core.spec.values import read_number

Row = tuple[int, list[str]]  # the line's number and its cells

_COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A)|sep=.\s*$)")  # but #DIV/0! is a cell
_SPACED_DECIMAL_COMMAS = re.compile(r"[^\s,]+(,\d[^\s,]*)?(\s+[^\s,]+(,\d[^\s,]*)?)+")
_DECIMAL_COMMA = re.compile(r"\d,\d")


def read_matrix(text: str, name: str, rows: int, columns: int) -> np.ndarray:
    """The numbers in a text. The expected size only serves to recognise row and column numbers."""
    table = _without_labels(_split(text, name), rows, columns)
    if not table:
        raise InputError(f"{name} holds no numbers. Save the field with one row of cells per line.")
    comma = _has_decimal_commas(table, name)
    first_line, first = table[0]
    matrix = []
    for line, cells in table:
        if len(cells) != len(first):
            raise InputError(
                f"{name}, line {line} has {len(cells)} values, but line {first_line} has "
                f"{len(first)}. Give every row the same length, and remove any other text."
            )
        if comma:
            cells = [cell.replace(",", ".") for cell in cells]
        matrix.append(_numbers(cells, f"{name}, line {line}"))
    return np.array(matrix)


def _is_number(cell: str) -> bool:
    return read_number(cell.replace(",", ".")) is not None or cell.lower() in ("nan", "inf", "-inf")


def _delimiter(line: str) -> str | None:
    """The separator in a line of numbers, where None is any space."""
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    for mark in ";|":
        if mark in bare.rstrip(";"):
            return mark
    if "\t" in bare and not re.search(r",\s|\s,|\d +[-+\d]", bare):
        return "\t"
    return "," if "," in bare and not _SPACED_DECIMAL_COMMAS.fullmatch(bare) else None


def _split(text: str, name: str) -> list[Row]:
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t\xa0,;|"') and not _COMMENT.match(line)
    ]
    if not lines:
        return []
    # Titles come first and notes last, so the middle line is the surest to hold numbers.
    delimiter = _delimiter(lines[len(lines) // 2][1])
    table = []
    for number, line in lines:
        line = line.rstrip().rstrip(";")
        try:
            cells = (
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                if delimiter
                else line.split()
            )
        except csv.Error as error:
            raise InputError(f"{name}, line {number}: {error}. Save it again as CSV.") from None
        cells = [cell.strip().strip('"') for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        table.append((number, cells))
    return table


def _counts(cells: list[str]) -> bool:
    """Whether the cells read 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _without_labels(table: list[Row], rows: int, columns: int) -> list[Row]:
    """Drop headings, empty margins, and row or column numbers that are surplus to the grid."""
    headings = next((i for i, (_, cells) in enumerate(table) if any(map(_is_number, cells))), None)
    if headings is None:
        return []
    table = table[headings:]
    top = table[0][1]
    if len(table) == rows + 1 and len(top) >= columns and _counts(top[-columns:]):
        table = table[1:]
    margin = min(next((i for i, cell in enumerate(cells) if cell), 0) for _, cells in table)
    table = [(line, cells[margin:]) for line, cells in table]
    if all(len(cells) == columns + 1 for _, cells in table) and _counts([c[0] for _, c in table]):
        table = [(line, cells[1:]) for line, cells in table]
    return table


def _has_decimal_commas(table: list[Row], name: str) -> bool:
    comma = next((n for n, cells in table if _DECIMAL_COMMA.search(" ".join(cells))), None)
    point = next((n for n, cells in table if "." in "".join(cells)), None)
    if comma and point:
        raise InputError(
            f"{name} has a comma inside a number on line {comma} and a point on line {point}, so "
            "either may be the decimal mark. Save it with decimal points, no thousands separator "
            "and one kind of delimiter."
        )
    return comma is not None


def _numbers(cells: list[str], place: str) -> np.ndarray:
    try:
        values = np.array(cells, dtype=float)
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    numbers = [read_number(cell) for cell in cells]
    for column, (cell, number) in enumerate(zip(cells, numbers, strict=True), 1):
        if number is None or not abs(number) < 1e300:
            what = f"{shown(cell)} is not a finite number" if cell else "the cell is empty"
            raise InputError(f"{place}, column {column}: {what}. Put a plain number in every cell.")
    return np.array(numbers, dtype=float)
