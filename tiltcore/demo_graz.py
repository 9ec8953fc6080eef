"""The real demo station: the solar district heating plant in Graz, 2017, from the package sunpeek-exampledata."""

from importlib.util import find_spec
from pathlib import Path

CREDIT = (
    "Measured at the solar district heating plant in Graz. Data © SOLID Solar Energy Systems, CC BY-SA 4.0."
)
SETTINGS = f"""\
# A REAL station, made by `tiltcore demo --real`.
# {CREDIT}
[station]
name = "Graz 2017"
latitude = 47.047201
longitude = 15.436428
altitude = 344
timezone = "Europe/Vienna"

[[planes]]
name = "south30"
tilt = 30
azimuth = 180

[[logs]]
files = "inbox/*.csv"
clock = "UTC"
stamp = "middle"
[logs.columns]
ghi = "rd_ghi"
dni = "rd_dni"
south30 = "rd_gti"
temp_air = {{ column = "te_amb", unit = "K" }}

[[collectors]]
name = "field"
area = 515.66
tilt = 30
"""


def installed_log() -> Path | None:
    """Return the year's log inside the installed package, or None if the package is not installed."""
    package = find_spec("sunpeek_exampledata")
    if package is None or package.origin is None:
        return None
    return Path(package.origin).parent / "FHW" / "FHW__array_ArcS__2017-01-01__2017-12-31__1m__UTC.csv"
