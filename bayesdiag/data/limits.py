"""Limits on what is read. Each limit is far above real use, and docs/tables.md lists them."""

from ..errors import DataError

MEGABYTE = 10**6
FILE_BYTES = 100 * MEGABYTE
UNPACKED_BYTES = 400 * MEGABYTE
ROWS = 2_000_000
COLUMNS = 16_384
CELLS = 20_000_000
COUNT = 10**8
FORMULA_LENGTH = 5_000
TERMS = 5_000
DEGREE = 100


def check_shape(what: object, rows: int, columns: int, cells: int | None = None) -> None:
    """Refuse a table before it is built."""
    cells = rows * columns if cells is None else cells
    sizes = {"rows": (rows, ROWS), "columns": (columns, COLUMNS), "cells": (cells, CELLS)}
    for unit, (size, limit) in sizes.items():
        if size > limit:
            raise DataError(
                f"{what} has {size:,} {unit}, but the limit is {limit:,}. Keep only the rows and "
                "columns that the analysis needs."
            )


def check_unpacked(what: object, size: int) -> None:
    if size > UNPACKED_BYTES:
        raise DataError(
            f"{what} unpacks to {size / MEGABYTE:,.0f} MB, but the limit is "
            f"{UNPACKED_BYTES // MEGABYTE} MB. Save the table alone, as CSV."
        )
