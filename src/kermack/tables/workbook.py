"""The rows of a workbook's sheet, as the text that a CSV file would hold."""

from __future__ import annotations

import datetime
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from kermack.errors import KermackError, did_you_mean, warn
from kermack.tables.numbers import has_two_readings
from kermack.tables.text import FilePath, check_size
from kermack.tables.words import find_name, listing, option, quote

# Calamine holds a sheet as a full rectangle of 32-byte cells, and ends the process if it cannot.
_MOST_CELLS = 50_000_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')


def open_sheet(
    file: BinaryIO, path: FilePath, name: str | None, limit_bytes: int, options: bool
) -> CalamineSheet:
    """The sheet of that name, or else the first visible one that holds a table."""
    with _refusing_damage(path):
        _check_extent(file, path, limit_bytes)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        if name is not None:
            if places := find_name(name, book.sheet_names):
                return book.get_sheet_by_index(places[0])
            raise KermackError(
                f"{path} has no sheet {quote(name)}.{did_you_mean(name, book.sheet_names)} "
                f"Its sheets are {listing(book.sheet_names)}."
            )
        sheets = (
            book.get_sheet_by_name(about.name)
            for about in book.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible
        )
        filled = [sheet for sheet in sheets if sheet.height]
        if not filled:
            raise KermackError(f"{path} is empty: none of its visible sheets holds anything.")
        # A cover sheet is one column of prose.
        chosen = next((sheet for sheet in filled if sheet.width > 1 and sheet.height > 1), filled[0])
        if others := [sheet.name for sheet in filled if sheet is not chosen]:
            mend = (
                f"Choose with {option('sheet', others[0])}."
                if options
                else "Keep the table in a file of its own."
            )
            warn(f"{path}: the sheet {quote(chosen.name)} was read, and not {listing(others)}. {mend}")
        return chosen


def sheet_rows(sheet: CalamineSheet, path: FilePath) -> Iterator[tuple[int, list[str]]]:
    if sheet.height:
        with _refusing_damage(path):
            for number, row in enumerate(sheet.iter_rows(), 1):
                yield number, [_text(value) for value in row]


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A stored number is in no doubt, and a fourth decimal keeps it so.
        return text + "0" if has_two_readings(text) else text
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value).replace("\0", "")


def _check_extent(file: BinaryIO, path: FilePath, limit_bytes: int) -> None:
    if file.read(2) != b"PK":
        return
    with zipfile.ZipFile(file) as archive:
        check_size(f"{path}, unpacked,", sum(part.file_size for part in archive.infolist()), limit_bytes)
        for part in archive.namelist():
            if not (part.startswith("xl/worksheets/") and part.endswith(".xml")):
                continue
            height, letters = 0, {b"A"}
            with archive.open(part) as xml:
                block = b""
                while more := xml.read(1 << 20):
                    block = block[-200:] + more
                    if cells := _FILLED_CELL.findall(block):
                        height = max(height, int(cells[-1][1]))
                        letters.update(column for column, _ in cells)
            last = max(letters, key=lambda column: (len(column), column))
            width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(last)))
            if width * height > _MOST_CELLS:
                raise KermackError(
                    f"{path} has a sheet that reaches to column {last.decode()} and row {height:,}, which is "
                    f"over {_MOST_CELLS:,} cells. Delete the stray cells, or save the table as CSV."
                )


@contextmanager
def _refusing_damage(path: FilePath) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A panic in calamine's Rust arrives as a BaseException whose class cannot be imported.
        damage = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if not damage or isinstance(error, KermackError | Warning):
            raise
        raise KermackError(
            f"{path} cannot be read as a workbook ({error}). If it is an archive, unpack it; "
            "if it is damaged or has a password, save it again as .xlsx or CSV."
        ) from error
