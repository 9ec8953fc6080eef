"""Selects from the public tables: sorted, and limited to the station's dates."""

from datetime import date, tzinfo
from difflib import get_close_matches
from pathlib import Path

from schemas.errors import UsageError
from tiltcore.solar import day_of_date, day_start_s
from tiltcore.store.connection import Store

_EARLIEST, _LATEST = date(1970, 1, 2), date(2999, 1, 1)


def table_names(store: Store) -> list[str]:
    sql = "SELECT view_name FROM duckdb_views() WHERE schema_name = 'main' AND NOT internal ORDER BY 1"
    return [name for (name,) in store.rows(sql)]


def copy_table(
    store: Store, table: str, zone: tzinfo, first: date | None, last: date | None, parquet: Path
) -> None:
    """Both dates are included. Going through a file frees the store before a slow reader has all the rows."""
    names = table_names(store)
    if table not in names:
        close = get_close_matches(table.lower(), names, n=1)
        hint = f'Did you mean "{close[0]}"? ' if close else ""
        raise UsageError(f'There is no table "{table}". {hint}The tables are {", ".join(names)}.')
    view = "main." + _quoted(table, '"')
    types = {name: kind for name, kind, *_ in store.rows(f"DESCRIBE {view}")}
    where = (
        f"WHERE {_within(table, types, zone, first or _EARLIEST, last or _LATEST)}" if first or last else ""
    )
    order = ", ".join(_sort_key(name) for name in types)
    target = _quoted(str(parquet), "'")
    store.execute(f"COPY (SELECT * FROM {view} {where} ORDER BY {order}) TO {target} (FORMAT parquet)")


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace(mark, mark * 2) + mark


def _sort_key(column: str) -> str:
    return "try_cast(period AS INTEGER), period" if column == "period" else _quoted(column, '"')


def _within(table: str, types: dict[str, str], zone: tzinfo, first: date, last: date) -> str:
    """A row that stands for a span of time is kept if the span overlaps the dates."""
    first, last = (min(max(one, _EARLIEST), _LATEST) for one in (first, last))
    if table == "errors" or types.get("month") == "VARCHAR":
        period = "period" if table == "errors" else "month"
        return f"{period} BETWEEN left('{first}', length({period})) AND left('{last}', length({period}))"
    begins = next((name for name in ("start", "date", "first") if name in types), None)
    if begins is None:
        raise UsageError(f'The table "{table}" has no dates. Leave out --from and --to.')
    ends = "last" if begins == "first" else begins
    if types[begins] == "DATE":
        return f"\"{ends}\" >= DATE '{first}' AND \"{begins}\" <= DATE '{last}'"
    first_s, end_s = day_start_s(day_of_date(first), zone), day_start_s(day_of_date(last) + 1, zone)
    return f'"{ends}" >= to_timestamp({first_s}) AND "{begins}" < to_timestamp({end_s})'
