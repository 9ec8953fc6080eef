"""The columns of `internal.intervals`, and the view `internal.readings` over them."""

from tiltcore.store.connection import Store


def add_reading_columns(store: Store, channel_id: int) -> None:
    """Give a channel its columns of values and flags. Call `define_readings_view` afterwards."""
    store.execute(f"ALTER TABLE internal.intervals ADD COLUMN v{channel_id:d} DOUBLE")
    store.execute(f"ALTER TABLE internal.intervals ADD COLUMN f{channel_id:d} INTEGER USING COMPRESSION rle")


def define_readings_view(store: Store) -> None:
    """Make the view show every channel. A query that names a channel's id as a constant reads only that one."""
    if parts := [
        f"""SELECT start, seconds, {number}::SMALLINT AS channel, v{number} AS value, f{number} AS flags
        FROM internal.intervals WHERE f{number} IS NOT NULL"""
        for number in _channel_ids(store)
    ]:
        store.execute(f"CREATE OR REPLACE VIEW internal.readings AS {' UNION ALL '.join(parts)}")


def move_format_1_readings(store: Store) -> None:
    """Move the readings from the table of format 1, which had a row for each."""
    numbers = _channel_ids(store)
    for number in numbers:
        add_reading_columns(store, number)
    for number in numbers:
        store.execute(
            f"""INSERT INTO internal.intervals (start, seconds, v{number}, f{number})
            SELECT start, seconds, value, flags FROM internal.format_1_readings WHERE channel = {number}"""
        )
    store.execute("DROP TABLE internal.format_1_readings")


def channel_id_of(store: Store, name: str) -> int:
    """Return the channel's id, or 0, which no channel has."""
    return int(store.value("SELECT id FROM internal.channels WHERE name = ?", [name]) or 0)


def _channel_ids(store: Store) -> list[int]:
    return [number for (number,) in store.rows("SELECT id FROM internal.channels ORDER BY id")]
