"""The formats of measuring networks. Each is a layout that is known instead of found."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from schemas.errors import LogError
from tiltcore.logs.layout import Layout
from tiltcore.logs.text import Block, Source, TextFile

Network = Callable[[TextFile, tzinfo], tuple[Source, Layout]]

_NOAA_TIME = ("year", "jday", "month", "day", "hour", "min", "dt", "zen")
_SURFRAD = (
    "ghi uw_solar dni dhi dw_ir dw_casetemp dw_dometemp uw_ir uw_casetemp uw_dometemp uvb par netsolar netir "
    "totalnet temp_air rh windspd winddir pressure"
)
_SRML_ELEMENTS = {"ghi": "100", "dni": "201", "dhi": "300", "temp_air": "930"}
_CHANNELS = ("ghi", "dni", "dhi", "temp_air")
_DWD_LEGENDS = {
    "FG_LBERG": "global radiation in J/cm2",
    "FD_LBERG": "diffuse radiation in J/cm2",
    "ATMO_LBERG": "longwave radiation in J/cm2",
    "SD_LBERG": "sunshine duration",
    "GS_10": "global radiation in J/cm2",
    "DS_10": "diffuse radiation in J/cm2",
    "LS_10": "longwave radiation in J/cm2",
    "SD_10": "sunshine duration",
    "TT_10": "air temperature in °C",
    "TT_TU": "air temperature in °C",
}
_KNMI_LEGENDS = {"Q": "global radiation in J/cm2", "T": "air temperature in 0.1 °C"}
_METEO_FRANCE_LEGENDS = {
    "GLO": "global radiation in J/cm2",
    "DIR": "direct radiation in J/cm2",
    "DIF": "diffuse radiation in J/cm2",
    "T": "air temperature in °C",
}
_METEOSWISS_LEGENDS = {
    **dict.fromkeys(("gre000z0", "gre000h0"), "global radiation in W/m2"),
    **dict.fromkeys(("ods000z0", "ods000h0"), "diffuse radiation in W/m2"),
    **dict.fromkeys(("tre200s0", "tre200h0"), "air temperature in °C"),
}
# Weather services whose tables are ordinary but for their codes: the headers that mark each, its legends, and
# whether it keeps UTC. Météo-France does not do so overseas.
_SERVICES = (
    ({"STATIONS_ID", "MESS_DATUM"}, _DWD_LEGENDS, True),
    ({"STN", "YYYYMMDD", "HH"}, _KNMI_LEGENDS, True),
    ({"STN", "YYYYMMDD", "H"}, _KNMI_LEGENDS, True),
    ({"station_code", "date", "hour", "Q"}, _KNMI_LEGENDS, True),
    ({"station_abbr", "reference_timestamp"}, _METEOSWISS_LEGENDS, True),
    ({"NUM_POSTE", "AAAAMMJJHH"}, _METEO_FRANCE_LEGENDS, False),
)
# NOAA's Climate Reference Network writes no header. Its 5-minute and hourly files differ in their width.
_USCRN_ROW = re.compile(r"\d{5} (\d{8} \d{4} ){2}\S+ -?\d+\.\d\d -?\d+\.\d\d ")
_USCRN_CHANNELS = {23: {"temp_air": 8, "ghi": 10}, 38: {"temp_air": 9, "ghi": 13}}
_KNMI_SITE = re.compile(r"(?m)^# *\d{3}:? +(-?\d+\.\d+) +(\d+\.\d+) +(-?\d+\.\d+) +(\S.*)")
# Each field of record 0100: which of a minute's two lines it is on, and its characters there.
_BSRN_FIELDS = {
    "day": (0, 0, 3),
    "minute": (0, 3, 9),
    "ghi": (0, 9, 16),
    "dni": (0, 32, 39),
    "dhi": (1, 9, 16),
    "temp_air": (1, 55, 64),
}


def _noaa(file: TextFile, name: str, measured: str, width: int) -> tuple[Source, Layout]:
    names = (*_NOAA_TIME, *(column for one in measured.split() for column in (one, f"{one}_flag")))
    width = len(file.head[2].split()) if len(file.head) > 2 + file.is_head_unfinished else width
    latitude, longitude, altitude, *rest = file.head[1].split()
    site: dict[str, str | float] = {"name": file.head[0].strip(), "latitude": float(latitude)}
    site |= {"longitude": -abs(float(longitude)), "altitude": float(altitude)}  # SURFRAD leaves out the sign
    hours = int(rest[0]) if re.fullmatch(r"-?\d+", rest[0]) else round(-abs(float(longitude)) / 15)
    return file, Layout(
        " ",
        max(width, len(names)),
        max(width, len(names)),
        lines_above=2,
        names=names,
        time=((0, "year"), (2, "month"), (3, "day"), (4, "hour"), (5, "minute")),
        format=name,
        clock=UTC,
        fixes_the_clock=True,
        channels={channel: names.index(channel) for channel in _CHANNELS if channel in names},
        bad_flag=1,
        suspect_flag=2,
        site=site | {"timezone": f"{hours:+03}:00"},
    )


def _srml(file: TextFile, zone: tzinfo) -> tuple[Source, Layout]:
    """The header holds the station's number, the year, and an element's code over each value and its flag."""
    names = tuple(file.head[0].split())
    places = {
        channel: [index for index in range(2, len(names), 2) if names[index][:-1] == code]
        for channel, code in _SRML_ELEMENTS.items()
    }
    # Stations keep standard time: Pacific, or Mountain for the few east of Oregon.
    is_mountain = zone.utcoffset(datetime(2020, 1, 1)) == timedelta(hours=-7)
    return file, Layout(
        " ",
        len(names),
        len(names),
        lines_above=1,
        names=names,
        time=((0, "doy"), (1, "hhmm")),
        format="srml",
        clock=timezone(timedelta(hours=-7 if is_mountain else -8)),
        fixes_the_clock=True,
        calendar={"year": int(names[1])},
        channels={channel: found[0] for channel, found in places.items() if found},
        bad_flag=99,
    )


class _BsrnRecord:
    """Record 0100 of a station-to-archive file, with each minute's two lines made into one."""

    def __init__(self, file: TextFile) -> None:
        self._file, self.head = file, file.head
        self.is_head_unfinished = self.can_grow = False

    def blocks(self, offset_bytes: int = 0, line: int = 1) -> Iterator[Block]:
        kept, has_begun = b"", False
        for block in self._file.blocks(block_bytes=2**21):
            text = kept + block.text
            if not has_begun and (found := re.search(rb"(?m)^\*[CU]0100.*\n", text)):
                text, has_begun = text[found.end() :], True
            if has_begun:
                first_line = int(block.lines[-1]) + 1 - text.count(b"\n")
                text, next_record, _ = text.partition(b"*")
                yield _paired_lines(text, first_line)
                if next_record:
                    return
                kept = text[text.rfind(b"\n", 0, -1) + 1 :]  # its other half may open the next block
        if not has_begun:
            raise LogError("The BSRN file has no record 0100, which holds the basic measurements.")


def _paired_lines(text: bytes, first_line: int) -> Block:
    codes = np.frombuffer(text + b" " * 80, np.uint8)
    ends = np.flatnonzero(codes == ord("\n"))
    starts = np.append(0, ends[:-1] + 1)[: len(ends)]
    has_day = (codes[starts + 2] > ord(" ")) & (ends - starts >= 39)
    firsts = np.flatnonzero(has_day[:-1])
    is_paired = ~has_day[firsts + 1] & (ends[firsts + 1] - starts[firsts + 1] >= 64)
    windows = np.lib.stride_tricks.sliding_window_view(codes, 64)
    lines = windows[starts[firsts]], np.where(is_paired[:, None], windows[starts[firsts + 1]], np.uint8(32))
    commas = np.full((len(firsts), 1), ord(","), np.uint8)
    table = np.hstack(
        [part for half, a, b in _BSRN_FIELDS.values() for part in (lines[half][:, a:b], commas)]
    )
    table[:, -1] = ord("\n")
    table[~is_paired, -_BSRN_FIELDS["temp_air"][2] + _BSRN_FIELDS["temp_air"][1] - 2] = ord(
        " "
    )  # a malformed row
    return Block(table.tobytes(), first_line + firsts)


def _bsrn(file: TextFile, _: tzinfo) -> tuple[Source, Layout]:
    names, (number, month, year) = tuple(_BSRN_FIELDS), file.head[1].split()[:3]
    layout = Layout(
        ",",
        len(names),
        len(names),
        lines_above=0,
        names=names,
        time=((0, "day"), (1, "minute")),
        format="bsrn",
        clock=UTC,
        fixes_the_clock=True,
        stamp="start",
        calendar={"year": int(year), "month": int(month)},
        channels={channel: names.index(channel) for channel in _CHANNELS},
    )
    place = re.search(r"(?ms)^\*[CU]0004.*?^ *(\d+\.\d{3}) +(\d+\.\d{3}) +(-?\d+) ", "\n".join(file.head))
    if place:  # counted from the South Pole and from the date line
        latitude, longitude = round(float(place[1]) - 90, 3), round(float(place[2]) - 180, 3)
        site = {"latitude": latitude, "longitude": longitude, "altitude": float(place[3])}
        layout = replace(layout, site={"name": f"BSRN station {number}", **site})
    return _BsrnRecord(file), layout


_NOAA_SITE = r".*\n *-?\d+\.\d+ +-?\d+\.\d+ +-?\d+(\.\d*)? +"
# For each format, a pattern for its first two lines, and what lays it out.
NETWORKS: dict[str, tuple[str, Network]] = {
    "bsrn": (r"\*[CU]0001\s*\n *\d+ +\d+ +\d{4}\s", _bsrn),
    "surfrad": (_NOAA_SITE + r"m\b", lambda file, _: _noaa(file, "surfrad", _SURFRAD, 48)),
    "solrad": (
        _NOAA_SITE + r"-?\d+\s",
        lambda file, _: _noaa(file, "solrad", "ghi dni dhi uvb uvb_temp", 22),
    ),
    "srml": (r"\d{5}\s+(19|20)\d\d([ \t]+\d{4}[ \t]+0)+\s*\n", _srml),
}


def with_service_codes(layout: Layout) -> Layout:
    """Return the layout with the legends and the clock of the weather service whose table it is, if any."""
    if not layout.names and layout.width in _USCRN_CHANNELS and _USCRN_ROW.match(" ".join(layout.sample[0])):
        place = {"longitude": float(layout.sample[0][6]), "latitude": float(layout.sample[0][7])}
        is_utc = layout.time[0][0] == 1  # the settings may name its local time instead
        channels = _USCRN_CHANNELS[layout.width]
        return (
            replace(layout, channels=channels, site=place, clock=UTC, fixes_the_clock=True)
            if is_utc
            else layout
        )
    service = next((service for service in _SERVICES if service[0] <= set(layout.names)), None)
    if service is None:
        return layout
    _, legends, keeps_utc = service
    if len(sites := _KNMI_SITE.findall(layout.preamble)) == 1:
        *numbers, name = sites[0]
        site = dict(zip(("longitude", "latitude", "altitude"), map(float, numbers), strict=True))
        layout = replace(layout, site={"name": name.strip(), **site})
    return replace(layout, legends=legends, clock=UTC if keeps_utc else None, fixes_the_clock=keeps_utc)


def find_network(file: TextFile, given: str | None, zone: tzinfo) -> tuple[Source, Layout] | None:
    start = "\n".join([*file.head[:2], ""])
    for name, (pattern, lay_out) in NETWORKS.items():
        if given in (None, name) and re.match(pattern, start):
            return lay_out(file, zone)
    if given in NETWORKS:
        raise LogError(
            f'The file does not begin as format = "{given}" does. Correct `format`, or leave it out.'
        )
    return None
