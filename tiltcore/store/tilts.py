"""Queries for tilts and advice."""

from tiltcore.store.connection import Store


def sky_hours_digest(store: Store) -> str:
    """Return a digest that changes whenever an hour of the weather does."""
    return str(store.rows("SELECT count(*), bit_xor(hash(hours)) FROM internal.sky_hours AS hours"))


def stored_curves(store: Store) -> dict[str, list[float]]:
    """Return each collector's kWh/m² at every tilt, month after month."""
    return dict(store.rows("SELECT collector, curves FROM internal.collector_years"))
