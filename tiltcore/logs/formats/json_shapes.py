"""Finds the tables in parsed JSON, whatever their shape, and gives their rows as flat records."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from schemas.errors import LogError
from tiltcore.logs.cells import kind_of, plain_name
from tiltcore.logs.files import MAX_COLUMNS, MAX_JSON_DEPTH, UnreadableError, check_columns
from tiltcore.logs.stacked import SENSOR_HEADER
from tiltcore.logs.time_columns import TIME_NAME

Record = dict[str, str]
Keys = tuple[str, ...]

_NAME_LISTS = ("columns", "fields", "header", "headers", "names")
_PLAIN_KEYS = ("data", "list", "value", "values", "v", "y")  # they say nothing of what was measured
_UNNAMED = ""  # the key of a value that stands directly under its time
_MAX_ATTRIBUTE_ITEMS = 100


class _Table(NamedTuple):
    """`path` is the keys that lead to it, without those that are dates."""

    path: Keys
    length: int
    first: Record
    rest: Iterator[Record]


def too_deep() -> UnreadableError:
    return UnreadableError(f"The JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels.")


def _deeper(depth: int) -> int:
    if depth >= MAX_JSON_DEPTH:
        raise too_deep()
    return depth + 1


def flattened(node: Any, prefix: str = "", depth: int = 1, max_items: float = float("inf")) -> Record:
    """Return the single values in an object or a list, under keys such as "outdoor.solar"."""
    check_columns(len(node))
    flat: Record = {}
    for key, value in node.items() if isinstance(node, dict) else _labelled(node):
        if type(value) is str:
            flat[prefix + key] = value
        elif not isinstance(value, dict | list):
            flat[prefix + key] = "" if value is None else str(value)
        elif len(value) <= max_items and len(flat) <= MAX_COLUMNS:
            flat |= flattened(value, f"{prefix}{key[:200]}.", _deeper(depth), max_items)
    return flat


def attributes_of(node: dict[str, Any]) -> Record:
    """Return the single values around an object's tables, such as units and the site."""
    flat = flattened(dict(islice(node.items(), _MAX_ATTRIBUTE_ITEMS)), max_items=_MAX_ATTRIBUTE_ITEMS)
    return {key: text for key, text in flat.items() if not key.rpartition(".")[2].isdigit()}


def _labelled(items: list[Any]) -> Iterator[tuple[str, Any]]:
    """Yield each item with its own name if it has one, since its place may differ between records."""
    for number, item in enumerate(items, 1):
        fields = item.items() if isinstance(item, dict) else ()
        names = (
            one for key, one in fields if isinstance(one, str) and SENSOR_HEADER.fullmatch(plain_name(key))
        )
        yield next(names, str(number)), item


def _is_time(text: str) -> bool:
    return kind_of(text[:100]) == "stamp" or bool(re.fullmatch(r"1\d{9}(\d{3})*", text))


def _time_keys(record: dict[str, Any]) -> set[str]:
    singles = ((key, value) for key, value in record.items() if isinstance(value, str))
    return {
        key
        for key, value in singles
        if _is_time(value)
        or (re.search(r"\d", value) and (TIME_NAME.search(plain_name(key)) or key.lower() == "year"))
    }


def rows_of_list(items: Iterable[Any], names: Sequence[str] = (), depth: int = 1) -> Iterator[Record]:
    """Yield a record for each item, or for each row of an item that is one sensor's whole series."""
    for number, item in enumerate(items):
        if isinstance(item, dict):
            yield from _rows_of_record(item, names, depth)
        elif not isinstance(item, list) or not item:
            continue
        elif isinstance(item[0], dict):
            yield from rows_of_list(item, names, _deeper(depth))
        elif not (number or names) and all(isinstance(one, str) and kind_of(one) == "text" for one in item):
            names = item
        else:
            yield flattened(_named(item, names), depth=depth + 1)


def _rows_of_record(record: dict[str, Any], names: Sequence[str], depth: int) -> Iterator[Record]:
    if all(type(value) is str or value is None for value in record.values()):
        yield flattened(record) if None in record.values() else record
    elif names and isinstance(record.get("vals"), list):  # Campbell's web API
        yield flattened({"time": record.get("time"), **_named(record["vals"], names)}, depth=depth + 1)
    elif _holds_a_list(record) and (rows := rows_of_object(record, depth)):
        shared = {key: value for key, value in record.items() if isinstance(value, str)}
        shared = {key: value for key, value in shared.items() if key not in _time_keys(shared)}
        yield from (shared | row for row in rows)
    else:
        yield flattened(record, depth=depth + 1)


def _holds_a_list(record: dict[str, Any]) -> bool:
    inner = (one for value in record.values() if isinstance(value, dict) for one in value.values())
    return any(isinstance(value, list) for value in chain(record.values(), inner))


def _named(values: list[Any], names: Sequence[str]) -> dict[str, Any]:
    check_columns(len(values))
    if names and len(names) != len(values):
        raise LogError(f"A JSON row has {len(values)} values for {len(names)} names. Export the log again.")
    return dict(zip(names or [f"column{number + 1}" for number in range(len(values))], values, strict=True))


def rows_of_object(node: dict[str, Any], depth: int = 0) -> Iterator[Record] | None:
    """Return the rows of all tables in an object, or None if it holds none.

    Tables under dates, as for each day, continue each other. A key that other tables share takes the
    table's name too, as in "hourly.ghi" and "daily.ghi".
    """
    tables = sorted(islice(_tables(node, (), (), depth), MAX_COLUMNS + 1), key=lambda table: -table.length)
    check_columns(len(tables))
    if not tables:
        return None
    times = _time_keys(tables[0].first)
    tables = [table for table in tables if times <= table.first.keys()]
    keys_by_path = {table.path: table.first.keys() - times for table in tables}
    counts = Counter(key for keys in keys_by_path.values() for key in keys)
    names = dict(zip(keys_by_path, _short_names(list(keys_by_path)), strict=True))

    def renamed(table: _Table) -> Iterator[Record]:
        rows, name = chain([table.first], table.rest), names[table.path]
        shared = (key for key in table.first if counts[key] > 1 or key == _UNNAMED)
        new = {key: name if key in (_UNNAMED, *_PLAIN_KEYS) else f"{name}.{key}" for key in shared}
        return ({new.get(key, key): value for key, value in row.items()} for row in rows) if new else rows

    return chain.from_iterable(map(renamed, tables))


def _short_names(paths: Sequence[Keys]) -> list[str]:
    """Return each path's last telling key, or all of them where that would not tell it from the others."""
    telling = [[key for key in path if key not in _PLAIN_KEYS] or list(path) or ["value"] for path in paths]
    counts = Counter(keys[-1] for keys in telling)
    return [keys[-1] if counts[keys[-1]] == 1 else ".".join(keys) for keys in telling]


def _tables(node: dict[str, Any], path: Keys, names: Sequence[str], depth: int) -> Iterator[_Table]:
    depth, names = _deeper(depth), _column_names(node) or names
    if whole := (len(node) <= MAX_COLUMNS and _by_columns(node, depth)) or _by_key(node, depth):
        yield from _if_timed(path, *whole)
        return
    check_columns(len(node))
    for key, value in node.items():
        inner = path if kind_of(key[:100]) in ("date", "stamp") or key.isdigit() else (*path, key)
        if isinstance(value, dict):
            yield from _tables(value, inner, names, depth)
        elif (
            isinstance(value, list) and value and isinstance(value[0], dict | list) and key not in _NAME_LISTS
        ):
            rows = rows_of_list(value, names, depth + 1)
            if isinstance(node.get("index"), list) and len(node["index"]) == len(value):  # pandas, "split"
                rows = ({"time": str(at)} | row for at, row in zip(node["index"], rows, strict=False))
            yield from _if_timed(inner, len(value), rows)


def _if_timed(path: Keys, length: int, rows: Iterator[Record]) -> Iterator[_Table]:
    if (first := next(rows, None)) and len(first) > 1 and _time_keys(first):
        yield _Table(path, length, first, rows)


def _column_names(node: dict[str, Any]) -> list[str]:
    head = node["head"] if isinstance(node.get("head"), dict) else node
    listed: list[Any] = next((head[key] for key in _NAME_LISTS if isinstance(head.get(key), list)), [])
    return [str(one.get("name") if isinstance(one, dict) else one) for one in listed]


def _lists_in(node: dict[str, Any], path: Keys, depth: int) -> Iterator[tuple[Keys, list[Any]]]:
    """Yield the lists of single values in an object, and in the objects inside it."""
    for key, value in node.items():
        is_wrapped = isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict)
        if is_wrapped or isinstance(value, dict):
            yield from _lists_in(value[0] if is_wrapped else value, (*path, key), _deeper(depth))
        elif isinstance(value, list) and value and not isinstance(value[0], dict | list):
            yield (*path, key), value


def _by_columns(node: dict[str, Any], depth: int) -> tuple[int, Iterator[Record]] | None:
    """Return the length and the rows of a table such as {"time": [...], "ghi": [...]}."""
    times = (one for key, one in node.items() if isinstance(one, list) and one and _time_keys({key: one[0]}))
    length = len(next(times, []))
    columns = {path: one for path, one in _lists_in(node, (), depth) if len(one) == length} if length else {}
    columns = {path: one for path, one in columns.items() if path[-1] not in _NAME_LISTS}
    if len(columns) < 2:
        return None
    check_columns(len(columns))
    names = _short_names(list(columns))
    return length, (
        flattened(dict(zip(names, row, strict=True))) for row in zip(*columns.values(), strict=True)
    )


def _by_key(node: dict[str, Any], depth: int) -> tuple[int, Iterator[Record]] | None:
    """Return the length and the rows of {time: 5}, {time: {"ghi": 5}} or {id: {"time": time, "ghi": 5}}."""
    key, first = next(iter(node.items()), ("", None))
    if isinstance(first, list):
        return None
    if _is_time(key) and not (isinstance(first, dict) and _holds_a_list(first)):
        pairs = ((at, row if isinstance(row, dict) else {_UNNAMED: row}) for at, row in node.items())
        return len(node), ({"time": at} | flattened(row, depth=depth + 1) for at, row in pairs)
    is_record = isinstance(first, dict) and _time_keys(first) and not any(map(_is_time, first))
    if (
        len(node) > 1
        and is_record
        and all(isinstance(one, dict) and not _holds_a_list(one) for one in node.values())
    ):
        return len(node), rows_of_list(node.values(), (), depth)
    return None
