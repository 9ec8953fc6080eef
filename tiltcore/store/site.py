"""Reads the hours that the site model learns from, and writes its rows."""

from schemas.channels import SITE_MODEL
from tiltcore.arrays import Floats, Ints
from tiltcore.store.connection import Columns, Store, columns_of

CELLS_A_DAY = 180  # of internal.plane_cells: 2° of the sun's hour angle each, or 8 minutes


def hours_with_past(store: Store, plane: str, first_day: int, past_days: int) -> Columns:
    """Return a plane's scored hours in time order: from `first_day` on, and on so many scored days before it."""
    since = store.value(
        """SELECT min(day) FROM (
            SELECT DISTINCT day FROM internal.plane_hours WHERE plane = ? AND day < ? ORDER BY day DESC LIMIT ?
        )""",
        [plane, first_day, past_days],
    )
    return columns_of(
        store,
        "SELECT * EXCLUDE (plane, sky) FROM internal.plane_hours WHERE plane = ? AND day >= ? ORDER BY start_s",
        [plane, first_day if since is None else since],
    )


def cells_since(store: Store, plane: str, first_day: int) -> Columns:
    """Return a plane's rows of internal.plane_cells, in time order."""
    sql = "SELECT * EXCLUDE (plane) FROM internal.plane_cells WHERE plane = ? AND day >= ? ORDER BY start_s, cell"
    return columns_of(store, sql, [plane, first_day])


def forget_site_rows(store: Store, first_day: int) -> None:
    store.execute("DELETE FROM internal.model_hours WHERE day >= ? AND model = ?", [first_day, SITE_MODEL])


def add_site_rows(store: Store, plane: str, first_day: int, start_s: Ints, modelled: Floats) -> None:
    """Hours before `first_day` are passed over."""
    import pyarrow as pa

    with store.registered("predictions", pa.table({"start_s": start_s, "modelled": modelled})):
        store.execute(
            """INSERT INTO internal.model_hours BY NAME
            SELECT start_s, day, plane, ? AS model, sky, duration_h, measured, modelled
            FROM internal.plane_hours JOIN predictions USING (start_s) WHERE plane = ? AND day >= ? ORDER BY start_s""",
            [SITE_MODEL, plane, first_day],
        )
