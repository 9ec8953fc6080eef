"""Shows a table with a row for each sensor as one with a column for each sensor."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import pyarrow as pa

from schemas.settings import Log
from tiltcore.logs.cells import Row, kind_of, places_of, plain_label, plain_name
from tiltcore.logs.columns import split_block
from tiltcore.logs.files import check_columns
from tiltcore.logs.layout import Layout, Sensor, Stacking, wanted_headers
from tiltcore.logs.text import Source, data_blocks

_SUFFIX = r"[_.-]?(id|name|code|key|type|no|number|nr|abbr)?"
# What was measured, as in `time,variable,value`.
SENSOR_HEADER = re.compile(
    r"(.*\.)?_?(((id|cod[a-z]*)_?)?(sensore?|variable|var|param(eter)?|channel|tag|metric|element|entity|field|signal"
    rf"|quantity|series|measure(ment)?|point|topic|item|phenomenon|magnitud|messgr(ö|oe)(ß|ss)e|kanal|statistic){_SUFFIX}"
    r"|name|key|label|type|id|要素|传感器|参数|测点)"
)
# Where it was measured, as in `time,station,ghi,temp`.
_PLACE_HEADER = re.compile(
    rf"(.*\.)?(stations?|num_poste|stn|stid|site|device|logger|source|location|node){_SUFFIX}|站[点号]"
)
_VALUE_HEADER = re.compile(
    r"(.*\.)?_?((sensor|measured|data|obs)?_?(value|val)|state|reading|result|measurement"
    r"|(mess)?wert|val(or|eur|ore)(_[a-z]+)?|[数测]?值)"
)
_VAGUE_VALUE = re.compile("(state|result)$")
_UNIT_HEADER = re.compile(r"(.*[._])?(units?|uom|unit_?of_?measure(ment)?|einheit|unidad|unité|单位)")
_MAX_KEY_COLUMNS = 4
_FEW_LABELS = 20

Texts = tuple[str, ...]


def unstacked(source: Source, layout: Layout, log: Log) -> Layout:
    """Return a layout with the time columns and then each sensor's, or the same layout for any other table.

    A sensor goes by its label, as in "GHI". Where its rows have several values, the label is followed by the
    header, as in "260 Q". Settings that name the file's own columns read the file as it stands.
    """
    free = [index for index in range(len(layout.names) or layout.width) if index not in dict(layout.time)]
    if not layout.sample:
        return _without_rows(layout, log)
    if layout.channels or not (keys := _key_columns(layout, free)):
        return layout
    others = [index for index in free if index not in keys and index < len(layout.sample[0])]
    numeric = [index for index in others if kind_of(layout.sample[0][index]) in ("number", "empty")]
    values = _value_column(layout, others, numeric)
    is_named = bool(values and SENSOR_HEADER.fullmatch(_header(layout, keys[0])))
    own_places = [
        [
            place
            for one in column.column
            for place in ([one - 1] if isinstance(one, int) else layout.places_of(one))
        ]
        for column in log.columns.values()
    ]
    if own_places and all(own_places):
        may_mix = values and any(values[0] in places for places in own_places)
        is_checked = may_mix and (is_named or _tells_rows_apart(layout, keys[:1]))
        return replace(layout, sole_label=(keys[0], layout.sample[0][keys[0]])) if is_checked else layout
    units = [index for index in others if _UNIT_HEADER.fullmatch(_header(layout, index))][:1]
    stacking = Stacking(layout, (), units[0] if units and values else None)
    columns, wide = values or numeric, layout
    wanted = [one for column in log.columns.values() for one in column.column if isinstance(one, str)]
    for unit_by_labels, shares_times in _scan(source, stacking, keys):
        if is_named or shares_times or wanted:
            check_columns(len(unit_by_labels) * len(columns))
            sensors = _sensors(layout, keys, columns, unit_by_labels, wanted, has_one_value=bool(values))
            found = _wide(replace(stacking, sensors=sensors))
            if wanted and all(map(found.places_of, wanted)):
                return found
            wide = found if is_named or shares_times or any(map(found.places_of, wanted)) else layout
    return wide


def _without_rows(layout: Layout, log: Log) -> Layout:
    """Return the layout of a table that has only its header yet. Any sensor may still come."""
    headers = list(map(plain_name, layout.names))
    if not (any(map(SENSOR_HEADER.fullmatch, headers)) and any(map(_VALUE_HEADER.fullmatch, headers))):
        return layout
    names = (
        *layout.names,
        *(name for name in dict.fromkeys(wanted_headers(log)) if not layout.places_of(name)),
    )
    return replace(layout, names=names, short_names=(), width=len(names))


def _header(layout: Layout, index: int) -> str:
    return plain_name("".join(layout.names[index : index + 1]))


def _key_columns(layout: Layout, free: Sequence[int]) -> list[int]:
    """Return the columns that tell whose row it is. The one that best names the sensor comes first."""
    first, names = layout.sample[0], {index: _header(layout, index) for index in free}
    keys = []
    for index in (index for index in free if index < len(first)):
        is_named = bool(SENSOR_HEADER.fullmatch(names[index]) or _PLACE_HEADER.fullmatch(names[index]))
        if is_named or (kind_of(first[index]) == "text" and not _UNIT_HEADER.fullmatch(names[index])):
            labels = {row[index] for row in layout.sample}
            is_number = any(kind_of(label) == "number" for label in labels)
            is_few = 2 * len(labels) <= len(layout.sample) and not any("." in label for label in labels)
            is_named = is_named and (is_few or (not is_number and len(labels) < _FEW_LABELS))
            # A wind direction also differs between rows of one time, but has more labels than a time has rows.
            times = {_time_of(layout, row) for row in layout.sample}
            is_complete = len(labels) * len(times) <= 2 * len(layout.sample)
            if is_named or (is_complete and not is_number and _tells_rows_apart(layout, [index])):
                keys.append(index)

    def rank(index: int) -> tuple[bool, bool, bool]:
        is_vague = bool(re.search(r"(^|\.)(id|type)$|measurement$", names[index]))
        return not SENSOR_HEADER.fullmatch(names[index]), is_vague, kind_of(first[index]) != "text"

    return sorted(keys, key=rank)[:_MAX_KEY_COLUMNS]


def _tells_rows_apart(layout: Layout, keys: Sequence[int]) -> bool:
    """Return whether most of the first rows share their time with a row of another label."""
    labels_by_time = defaultdict(set)
    for row in layout.sample:
        labels_by_time[_time_of(layout, row)].add(tuple(row[index] for index in keys))
    return 2 * sum(len(labels) for labels in labels_by_time.values() if len(labels) > 1) > len(layout.sample)


def _time_of(layout: Layout, row: Row) -> Texts:
    return tuple(row[index] for index, _ in layout.time)


def _value_column(layout: Layout, others: Sequence[int], numeric: Sequence[int]) -> list[int]:
    """Return the column that holds every sensor's value, as a list of one, or an empty list."""
    headers = {index: _header(layout, index) for index in others}
    values = [index for index in others if _VALUE_HEADER.fullmatch(headers[index])]
    # Beside other numbers, "state" is more likely a status.
    values = [
        index for index in values if not (_VAGUE_VALUE.search(headers[index]) and set(numeric) - {index})
    ]
    return values[:1]


def _scan(source: Source, stacking: Stacking, keys: Sequence[int]) -> Iterator[tuple[dict[Texts, str], bool]]:
    """Yield the unit of each set of labels so far, and whether two sets have a row at the same time.

    The first rows come first, so that a caller who finds its sensors there need not read the whole file.
    """
    layout, unit = stacking.rows, [] if stacking.unit_column is None else [stacking.unit_column]
    units: dict[Texts, str] = {}
    spellings: dict[tuple[int, str], str] = {}

    def first_spelled(labels: Sequence[str]) -> Texts:
        return tuple(spellings.setdefault((at, plain_label(one)), one) for at, one in enumerate(labels))

    for row in layout.sample:
        units.setdefault(first_spelled([row[index] for index in keys]), "".join(row[index] for index in unit))
    shares_times = _tells_rows_apart(layout, keys)
    yield units, shares_times
    times = [index for index, _ in layout.time]
    labels_at = {_time_of(layout, row): tuple(row[index] for index in keys) for row in layout.sample}
    shared = 0
    for block in data_blocks(source, layout.lines_above):
        if block.is_unfinished or not block.lines.size:
            continue
        cells = split_block(block, layout, set(), {*keys, *unit, *times}).columns
        table = pa.table({str(index): column for index, column in cells.items()})
        distinct = table.group_by([str(index) for index in (*keys, *unit)], use_threads=False).aggregate([])
        check_columns(distinct.num_rows)
        for texts in zip(*(column.to_pylist() for column in distinct.columns), strict=True):
            if plain_name(texts[0]) != _header(layout, keys[0]):  # a repeated header
                units.setdefault(first_spelled(texts[: len(keys)]), "".join(texts[len(keys) :]))
        check_columns(len(units))
        if len(units) > 1 and not shares_times:
            rows = zip(*(cells[index].to_pylist() for index in (*times, *keys)), strict=True)
            shared += sum(
                labels_at.get(row[: len(times)], row[len(times) :]) != row[len(times) :] for row in rows
            )
            shares_times = 2 * shared > len(labels_at)
        yield units, shares_times


def _sensors(
    layout: Layout,
    keys: Sequence[int],
    columns: Sequence[int],
    unit_by_labels: dict[Texts, str],
    wanted: Sequence[str],
    *,
    has_one_value: bool,
) -> tuple[Sensor, ...]:
    """Return the sensors, named by the fewest labels that tell all apart, or as in the settings if that is unique."""
    subsets = [one for count in range(len(keys)) for one in combinations(range(len(keys)), count + 1)]
    picked = {one: [tuple(labels[at] for at in one) for labels in unit_by_labels] for one in subsets}
    fewest = next(one for one in subsets if 0 in one and len(set(picked[one])) == len(unit_by_labels))
    headers = {column: [*layout.names[column : column + 1]] or [str(column + 1)] for column in columns}
    if has_one_value or (len(columns) == 1 and not layout.names):
        headers = {columns[0]: []}
    sensors = []
    for place, unit in enumerate(unit_by_labels.values()):
        for column in columns:
            names = {one: " ".join([*picked[one][place], *headers[column]]) for one in subsets}
            named = (one for one in subsets if places_of(names[one], wanted))
            subset = next((one for one in named if picked[one].count(picked[one][place]) == 1), fewest)
            labels = tuple(zip((keys[at] for at in subset), picked[subset][place], strict=True))
            sensors.append(Sensor(names[subset], column, labels, unit))
    return tuple(sensors)


def _wide(stacking: Stacking) -> Layout:
    rows, sensors = stacking.rows, stacking.sensors
    times = [index for index, _ in rows.time]
    texts = {column: rows.describe(column) for column in {sensor.column for sensor in sensors}}
    names = (
        *("".join(rows.names[index : index + 1]) for index in times),
        *(sensor.name for sensor in sensors),
    )

    def cells(row: Row) -> Row:
        is_own = (
            all(plain_label(row[at]) == plain_label(label) for at, label in one.labels) for one in sensors
        )
        return [
            *_time_of(rows, row),
            *(row[one.column] * own for one, own in zip(sensors, is_own, strict=True)),
        ]

    return replace(
        rows,
        width=len(names),
        least_width=len(names),
        names=names,
        short_names=(*names[: len(times)], *(" ".join(label for _, label in one.labels) for one in sensors)),
        time=tuple((place, part) for place, (_, part) in enumerate(rows.time)),
        notes=(),
        unit_row=(*[""] * len(times), *(sensor.unit or texts[sensor.column].unit for sensor in sensors)),
        legends={sensor.name: texts[sensor.column].legend for sensor in sensors},
        sample=tuple(map(cells, rows.sample[:50])),
        stacking=stacking,
    )
