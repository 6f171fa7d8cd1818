"""Keeping users' text from being run as a formula, in every table that sorilab writes.

A spreadsheet runs a cell that starts with = + - or @, so such text is written after an apostrophe.
So is text that starts with an apostrophe, which makes the change reversible.
"""

_RISKY_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def guarded(cell: str) -> str:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_RISKY_STARTS) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell[1:].startswith(_RISKY_STARTS) else cell
