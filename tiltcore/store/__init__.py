"""The station's DuckDB file: connection, lock, migrations and queries. No other package imports DuckDB.

Beside the names below, it offers the queries of one topic as a module: `ledger`, `days`, `site`, `findings`, `report`
and `summary`.
"""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.store.connection import (
        Columns,
        Row,
        Store,
        append_rows,
        refresh_rows,
        replace_rows,
        table_rows,
    )
    from tiltcore.store.integration import READING_RUNS, integrate
    from tiltcore.store.ledger import FileKey, FileVersion, held_files, stamp_span_ms
    from tiltcore.store.opening import reading, writing
    from tiltcore.store.report import (
        ChannelDay,
        FindingRow,
        ModelDay,
        evidence_of,
        fingerprint,
        reading_levels,
    )
    from tiltcore.store.report_months import (
        PEREZ_ON_SITE_HOURS,
        SUN_BAND_DEG,
        FlaggedReadings,
        Score,
        Sums,
        month_rows,
    )
    from tiltcore.store.samples import add_rows, sample_rows, samples_between, samples_by_utc_day, with_nulls
    from tiltcore.store.site import CELLS_A_DAY
    from tiltcore.store.summary import Subject, alerted_addresses, change_sent, subjects_sent
    from tiltcore.store.tables import copy_table
    from tiltcore.store.tilts import (
        CollectorYear,
        Move,
        ShadeCell,
        count_corrected_hours,
        horizon_shade,
        label_old_advice,
        mark_replaced,
        mount_of,
        record_move,
        recorded_moves,
        save_advised_hours,
        shaded_sensors,
        sky_hours,
        sky_hours_digest,
        stored_sweeps,
        stored_years,
        strike_move,
        tracked_model,
    )
else:
    __getattr__ = import_on_use(__name__)
