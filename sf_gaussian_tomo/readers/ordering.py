"""The order of the data columns: by their names where those decide, otherwise as the file has them."""

from sf_gaussian_tomo.errors import InputError
from sf_gaussian_tomo.readers.names import ROLE_PAIRS, meaning
from sf_gaussian_tomo.readers.options import TableOptions
from sf_gaussian_tomo.readers.table import Column, Table, listing


def pair_by_name(columns: list[Column], *, sort_modes: bool = True) -> list[Column] | None:
    """The columns in xxpp order if their names pair them all up, and None otherwise."""
    meanings = {column: meaning(column.name) for column in columns}
    roles = {each.role for each in meanings.values()}
    pair = next((pair for pair in ROLE_PAIRS if set(pair) == roles), None)
    if pair is None:
        return None
    numbered = all(each.numbers for each in meanings.values())
    keys: dict[Column, tuple] = {
        column: each.numbers if numbered else (each.words, each.numbers) for column, each in meanings.items()
    }
    modes = list(dict.fromkeys(keys.values()))
    rank = {key: place for place, key in enumerate(sorted(modes) if numbered and sort_modes else modes)}
    first, second = (
        sorted((column for column in columns if meanings[column].role == role), key=lambda each: rank[keys[each]])
        for role in pair
    )
    if [keys[column] for column in first] != [keys[column] for column in second]:
        return None
    if numbered and len(modes) != len(first):
        return None
    return first + second


def order_quadratures(table: Table, columns: list[Column], options: TableOptions) -> list[Column]:
    """Put real heterodyne columns in xxpp order."""
    half = len(columns) // 2
    as_declared = columns[0::2] + columns[1::2] if options.ordering == "xpxp" else columns
    if options.columns and options.ordering:
        return as_declared
    if by_name := pair_by_name(columns, sort_modes=not options.columns):
        if by_name != as_declared and (options.ordering or options.columns):
            table.notes.append(f"the names decide the order: x from {listing(by_name[:half])}")
        return by_name
    roles = {each.role for column in columns if (each := meaning(column.name)).role and each.numbers}
    if len(roles) > 1 and not options.columns:
        raise InputError(
            f"{table.label}: the names of {listing(columns)} do not give one x and one p for each mode; "
            "correct them, or pass `columns=` with every x and then every p"
        )
    if half > 1 and options.ordering is None:
        table.notes.append(
            f"no names give the order, so it is taken as xxpp, with x from {listing(columns[:half])}; "
            "pass `ordering='xpxp'` if x and p alternate"
        )
    return as_declared


def order_modes(table: Table, columns: list[Column], options: TableOptions) -> list[Column]:
    """Put columns that are one mode each, homodyne or complex, in ascending order of mode."""
    meanings = {column: meaning(column.name) for column in columns}
    if options.columns or not all(each.names_a_mode for each in meanings.values()):
        return columns
    if len({each.numbers for each in meanings.values()}) == len(columns):
        return sorted(columns, key=lambda column: meanings[column].numbers)
    if pair_by_name(columns) == columns:
        return columns
    raise InputError(
        f"{table.label}: the names of {listing(columns)} repeat a mode number, so their order is unclear; "
        "pass `columns=` with one column per measured mode, in ascending order of mode"
    )
