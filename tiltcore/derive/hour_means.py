"""Until its last importer takes it from sky_hours."""

from tiltcore.derive.sky_hours import HourMeans  # noqa: F401
