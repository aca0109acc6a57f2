"""A table of cases, as people save it: a column per key and a row per case."""

import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from chhs_core.spec import limits
from chhs_core.spec.errors import InputError, KeyProblem, shown
from chhs_core.spec.files.matrix import Row
from chhs_core.spec.files.text_file import decode
from chhs_core.spec.files.workbook import read_sheets
from chhs_core.spec.files.yaml_file import YamlFile
from chhs_core.spec.values import TEXT_KEYS, read_number

_DELIMITERS = (",", ";", "\t", "|", " ")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_DATE = re.compile(r"\d{4}-\d\d?-\d\d?([ T].*)?|\d\d?([-/])\d\d?\2\d\d(\d\d)?")


def read_case_table(
    path: Path, check_key: Callable[[str], Any]
) -> tuple[tuple[str, ...], list[tuple[int, dict[str, Any]]]]:
    """The keys, and each row's line and values. An empty cell gives no value.

    ``check_key`` raises ``KeyProblem`` for a name that is no key.
    """

    def key_of(name: str) -> str | None:
        for spelling in (name, name.lower()):
            try:
                check_key(spelling)
            except KeyProblem:
                continue
            return spelling
        return None

    # The head is the row that names the most keys, with the delimiter or sheet that shows them.
    heads = [
        (sum(key_of(cell) is not None for cell in cells[: limits.PARAMETERS]), index, table)
        for table in _tables(path)
        for index, (_, cells) in enumerate(table[:20])
    ]
    if not heads:
        raise InputError(f"{path} is empty. Give it a row of keys, and a row per case.")
    most, start, table = max(heads, key=lambda head: head[0])
    if path.suffix.lower() in (".xlsx", ".xlsm") and any(n and t is not table for n, _, t in heads):
        raise InputError(f"{path} has several sheets that name keys. Keep one, or hide the others.")
    (line, names), body = table[start], table[start + 1 :]
    columns: dict[int, str] = {}
    for index, name in enumerate(names):
        if (key := key_of(name)) in columns.values():
            raise InputError(f"{path}, line {line}: {key} heads two columns. Keep one.")
        if key:
            columns[index] = key
        elif name and not name.startswith("#"):
            try:
                check_key(name)
            except KeyProblem as problem:
                hint = "Start the name of a column of notes with #."
                hint = hint if most else "The first row names the keys."
                raise InputError(f"{path}, line {line}: {shown(name)}: {problem} {hint}") from None
    if not (body and columns):
        raise InputError(f"{path} has no cases. Give it a row of keys, and a row per case.")
    _check_widths(body, names, path)
    comma = _has_decimal_commas(body, columns, path)
    rows = []
    for line, cells in body:
        given = {key: cells[i] for i, key in columns.items() if i < len(cells) and cells[i]}
        if list(given) != list(given.values()):  # joined files repeat their head
            rows.append((line, {k: _value(c, k, comma, path, line) for k, c in given.items()}))
    return tuple(columns.values()), rows


def _tables(path: Path) -> list[list[Row]]:
    """The ways to read the file: each sheet of a workbook, or text with each delimiter."""
    try:
        with path.open("rb") as stream:
            data = stream.read(limits.TABLE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Name a CSV file.") from None
    if len(data) > limits.TABLE_BYTES:
        raise InputError(f"{path} is above the limit of {limits.TABLE_BYTES:,} bytes. Split it.")
    if data.startswith(b"PK\x03\x04"):
        sheets = read_sheets(io.BytesIO(data), str(path), 20 * limits.TABLE_BYTES)
        return [[row for row in rows if not _is_comment(row[1])] for rows in sheets.values()]
    text = decode(data, str(path)).replace("\xa0", " ")
    tables, faults = [], []
    for delimiter in _DELIMITERS:
        source = text.replace("\t", " ") if delimiter == " " else text
        lines = (line.rstrip(" ") + "\n" for line in source.split("\n"))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error as error:
            faults.append(f"{path}, line {reader.line_num}: {error}. Save it again as CSV.")
            continue
        tables.append([row for row in rows if any(row[1]) and not _is_comment(row[1])])
    if not tables:
        raise InputError(faults[0])
    return tables


def _is_comment(cells: list[str]) -> bool:
    return bool(re.match(r"#(\s|$|[a-z#])|sep=", cells[0]))


def _check_widths(body: list[Row], names: list[str], path: Path) -> None:
    """A value under no name means that a row has slipped. Only row numbers need none."""
    first = next(index for index, name in enumerate(names) if name)
    for line, cells in body:
        for index, cell in enumerate(cells[first:], first):
            if cell and not (index < len(names) and names[index]):
                raise InputError(
                    f"{path}, line {line}, column {index + 1}: {shown(cell)} is under no key. "
                    "Name the column. Put quotes around a value that holds the separator, such "
                    "as a list or a decimal comma."
                )
        if len(cells) < max(index for index, name in enumerate(names) if name[:1] not in "#") + 1:
            raise InputError(
                f"{path}, line {line} has too few cells for the keys above it. Give each key a "
                "cell, even an empty one, and remove any other text."
            )


def _has_decimal_commas(body: list[Row], columns: dict[int, str], path: Path) -> bool:
    cells = [(line, cell) for line, row in body for i, cell in enumerate(row) if i in columns]
    commas = [(line, cell) for line, cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
    points = any("." in cell and read_number(cell) is not None for _, cell in cells)
    if commas and (points or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
        raise InputError(
            f"{path}, line {commas[0][0]}: the comma in {commas[0][1]} may mark decimals or "
            "thousands. Save the table with decimal points and no thousands separator."
        )
    return bool(commas)


def _value(cell: str, key: str, comma: bool, path: Path, line: int) -> Any:
    place = f"{path}, line {line}: {key}"
    if "\ufffd" in cell:
        raise InputError(f"{place}: {shown(cell)} is in an unknown code page. Save it as UTF-8.")
    if key.rpartition(".")[2] in TEXT_KEYS:
        return cell
    if _DATE.fullmatch(cell):  # it would pass for a formula
        raise InputError(f"{place}: {cell} is a date. Format the column as numbers or text.")
    if comma and _DECIMAL_COMMA.fullmatch(cell):
        return cell.replace(",", ".")
    if cell.startswith(("[", "{")):
        return YamlFile(path, cell, line).data
    return {"true": True, "false": False}.get(cell.lower(), cell)
