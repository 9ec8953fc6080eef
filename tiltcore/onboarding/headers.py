"""What a log's text says: what each column holds, and where the station is."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from schemas.units import conversion_of, find_unit, is_unit, split_unit
from tiltcore.logs import Layout, UnknownUnitError, stated_unit

DIRECT_ROLES = ("dni", "direct", "bhi")
SUNLIGHT_ROLES = ("ghi", "dhi", "plane", *DIRECT_ROLES, "reflected")

# Patterns see a header as lower-case words with one space between them, and digits as words of their own.
_NEVER = (
    r"\b(std\w*|sd|sdev|dev|sigma|var|variance|pts|min\w{0,4}|max\w{0,4}|peak|hi|high|low|[bd]ti"
    r"|model\w*|calc\w*|estim\w*|est|sim\w*|pred\w*|forecast|theor\w*|synth\w*|derived|sat|satellite|era|merra|reanalysis|clear\w*|cs|clr"
    r"|toa|etr|extra\w*|pot|potential|flag|flg|a?qc|test|qf|quality|status|count|ratio|fraction|index|offset|err\w*"
    r"|records?|uncert\w*)\b|标准差|最大|最小|最高|最低|极值|模拟|计算|理论|预测|晴空|质控|状态|品質|均質"
)
_RUNNING_TOTAL = r"\b(acc|accum\w*|cum\w*|daily|today|running|counter)\b|累计|累积|累加|日总量|日累"
_OTHER_RADIATION = (
    r"\b(uv\w?|ir|lw\w*|long|longwave|infra\w*|par|ppfd|photosyn\w*|net\w*|rear|back(?! garden| ?yard)|atmo\w*"
    r"|terrestrial|illum\w*|lux|heat\w*|rn|pyrg\w*|gn|gni|balance|thermal|gamma|noon|eto?|evap\w*)\b"
    r"|global normal|净|紫外|长波|红外|光合"
)
# A unit of irradiance outweighs these, as in "Solar power (W/m²)".
_OTHER_QUANTITY = (
    r"temp|\b(wind|ws|wd|zen\w*|azim\w*|az|elev\w*|angle|time|duration|hours|sunshine|rpm|fan|humid\w*|rh|rain"
    r"|batt\w*|volt\w*|current|power|ac|dc|case|body|dome|sens\w*vity|globe|direction|irrigat\w*|press\w*"
    r"|charg\w*|production|yield|tilt (to ?(east|north)|[xy]))\b"
    r"|\bsolar v\b|(?<!\d )\bdeg\b|日照|照度计|光照|温|湿|风|角度|功率"
)
_NOT_AIR = (
    r"\b(mod\w*|panel|cell|soil|ground|water|dew\w*|wet|case|body|dome|logger|cr|ptemp|batt\w*|surface|bom|pv"
    r"|inside|indoor|in|internal|inv\w*|sensor|instrument|chp|cmp?|pyr\w*|pirgeo)\b|组件|背板|地温|露点|土壤|机箱"
)
_RAW = r"\b(mv|uv raw|raw|vraw|signal)\b"
_SHORTWAVE = r"(sw|short(?: ?wave)?|solar|rs|sr|rg|k|cm 3|sr 01|rad\w*|irr\w*|glob\w*|pyra\w*|pyr?)"
_COMPASS = {
    **{"north ?east|ne|东北": 45, "south ?east|se|东南": 135, "south ?west|sw|西南": 225},
    **{"north ?west|nw|西北": 315, "north|北": 0, "east|东": 90, "south|南": 180, "west|西": 270},
}
# The first that matches gives the role, and how sure the name is: 3 leaves no doubt, and 1 needs support.
_SUNLIGHT_NAMES = (
    ("reflected", 3, r"\b(refl\w*|upwell\w*|outgoing|rhi|rswr|usr|albedo)\b|反射"),
    ("reflected", 3, rf"\b{_SHORTWAVE} ?(out|lower|bottom)\b|\b(uw|out|lower) {_SHORTWAVE}\b"),
    ("reflected", 2, rf"\b{_SHORTWAVE}( ?up| u)\b|^(swu|[sk] ?up)( \d+)?$|\b(up|upward) {_SHORTWAVE}\b"),
    (
        "plane",
        3,
        r"\b(poa\w*|g ?poa|gti|g ?tilt\w*|tilt\w*|inclin\w*|plane|geneigt\w*|glob inc)\b|斜面|倾斜|斜辐射|阵列面",
    ),
    (
        "plane",
        2,
        r"^g ?[ctikm]\b|^it$|^g \d\d\b|^(gii|g mod)\b|\b(ref ?cell|vertical|wall|facade|modulebene)\b|垂直面|立面",
    ),
    ("plane", 2, r"^(north|south|east|west){1,2} \d\d$"),
    ("dhi", 3, r"\b(dhi|diff?us\w*|diff?u?|dfhi|scatter\w*)\b|散射|散辐|散乱|рассеян"),
    (
        "bhi",
        3,
        r"\bbhi\b|\b(direct|beam|dir) (\w+ )?hor\w*|\bhor\w* (direct|beam)|水平面?直[接射]|直[接射].*水平",
    ),
    ("dni", 3, r"\b(dni|bni)\b|\b(direct|beam|dir) (n|norm\w*)\b|\bnormal (direct|beam|inc\w*)|法向|垂直直"),
    ("dni", 2, r"\b(pyrh\w*|nip|[cs]hp|dr (0|1|2|3)\d|ms 5\d)\b|^(bn|gbn|ibn|ebn|gb n|i n)\b"),
    ("direct", 2, r"\b(dire[ckt]t\w*|direta|beam)\b|^[egi] dir\b|直[接射辐达達]|прям"),
    ("ghi", 3, r"\bghi(th)?\b|\bglob\w* (\w+ )?hor\w*|\bhor\w* glob\w*|水平面?总"),
    ("dhi", 2, r"^(dh|gd|gd ?h|ed|idh|sdh)( \d+)?$|\b(pyrad|shaded|shadow ?band)\b"),
    ("bhi", 2, r"^(bh|gbh|ibh)( \d+)?$"),
    (
        "ghi",
        2,
        r"\b(glob\w*|glo|glbl|gh|ggh|igh|swdr?|sw (in|down|dn)|swin|swdn|dw solar|gsr|tbq)\b|总辐|全天日射",
    ),
    (
        "ghi",
        2,
        rf"\b{_SHORTWAVE} ?(in|down\w*|dw?n|upper|top)\b|\b(in|incoming|down\w*|upper) {_SHORTWAVE}\b"
        r"|^(ssrd|rsds|iswr|dswrf|dsr|cglo|radglob|glorad|g hor\w*|gre 0+ \w \d)$|kokonaissäteily"
        r"|^([sk] ?(dn|down)( \d+)?|sw ?glob\w*)$",
    ),
    ("direct", 1, r"^(i|b|ib|gb|eb|dir)( \d+)?$"),
    ("dhi", 1, r"^i?d( \d+)?$"),
    ("ghi", 2, r"^(hor(iz\w*)?|ig|g h)( \d+)?$|\bsw dwn\b|總輻|суммарн"),
    (
        "ghi",
        1,
        r"^(g|rsi?|rg|eg|srd?|swrad|total)( \d+)?$|^sw( \d)?$|^rg\b|일사|радиац"
        r"|\b(irr\w*|\w*radia\w*|s?rad|sol ?rad|short ?wave|slr\w*|solar(ad)?|pyra?(n\w*)?|\w*strahlung"
        r"|\w*str[aå]ln?ing|insol\w*|rayonnement|ensoleillement|promieniowanie|záření|radyasyon\w*)\b"
        r"|\b(cmp ?\d+|li 200|sp (110|lite))\b|辐射|辐照|曝辐|日射",
    ),
)
_OTHER_NAMES = (
    ("snow_depth", 3, r"\bsnow ?(depth|h\w*t)\b|雪深|积雪|schneeh"),
    (
        "temp_air",
        3,
        r"\b(air|amb\w*|outdoor|outside|luft|dry ?bulb) ?(\w+ )?t(emp\w*|c|f)?\b"
        r"|\bt(e|mp|emp\w*)? ?(air?|amb\w*|dry)\b|\btemp\w* ?(out|ext\w*)\b|^(t ?out|out ?temp\w*( \d+)?)$"
        r"|\bt(emp\w*)? (outdoor|outside)\b",
    ),
    (
        "temp_air",
        3,
        r"\btemp\w* d\w+ (l )?(ar|aire?)\b|(umgebungs|au(ß|ss)en)temp"
        r"|^(ta|dbt|t 2 m|dry ?bulb)\b|^air\b.*\b(celsius|fahrenheit)|[气氣気]温|기온|环境?温",
    ),
    ("temp_air", 1, r"^temp\w*( [cf])?( \d+ m)?($| lgr)|^tavg$|^温度$"),
)
_FILLER = r"\b(avg|average|mean|ave|smp(?! \d)|tot|sum|irradiance|instant\w*)\b"
_SECOND_CHOICE = r"tracker|backup|spare|redundant|\bold\b|\bsi\b|licor|mfrsr|\bli\b|ref ?cell|\benerg"
_SECOND_CHOICE_DOUBT = 0.2  # taken off a name's certainty
_LABELS = {
    "latitude": r"\blat(?:itude?)?|\bbreite|纬度|北纬|南纬",
    "longitude": r"\blon(?:g|gitude?)?|\blänge|经度|东经|西经",
    "altitude": r"\balt(?:itude?)?|\belevation|海拔",
}
_NUMBER = r"\d+(?:[.,]\d+)?"
_ANGLE = (
    rf"(?P<before>[NSEW] ?)?(?P<sign>-?)(?P<whole>{_NUMBER}) ?(?:°|度|deg\w*)?"
    rf"(?: ?(?P<minutes>{_NUMBER}) ?['′分](?: ?(?P<seconds>{_NUMBER}) ?(?:[\"″秒]|''|′′)?)?)?"
    r"(?![.,:° ]*\d) ?(?P<after>[NSEW](?![a-z])|north|south|east|west)?"
)


@dataclass(frozen=True)
class Header:
    """What a column's name, unit row and legend say that it holds.

    `role` is a channel, "plane", "direct" (normal or horizontal), "other" (ruled out) or "" (unknown).
    `certainty` runs from 1, for a name that needs support from the readings, to 3.
    """

    role: str = ""
    certainty: float = 0
    unit: str = ""  # as `run` understands it
    unknown_unit: str = ""  # one that is stated and cannot be converted, such as mV
    is_running_total: bool = False
    tilt: float | None = None
    azimuth: float | None = None

    @property
    def is_sunlight(self) -> bool:
        return self.role in SUNLIGHT_ROLES

    @property
    def is_vague(self) -> bool:
        return self.certainty <= 1

    @property
    def cost(self) -> float:
        """The cost of taking the column for its role. An energy, often rounded coarsely, yields to a power."""
        is_energy = self.is_sunlight and self.unit and conversion_of("ghi", self.unit).per_interval
        return 3 * (3 - self.certainty) + 3.5 * bool(is_energy) + 7 * self.is_running_total


def read_headers(layout: Layout, columns: Iterable[int]) -> dict[int, Header]:
    """Return what the text of a table says about each of these columns, counted from 0."""
    headers = {index: _read_header(layout, index) for index in columns}
    is_pyrheliometer = any(
        re.search(pattern, _words(title))
        for title in _titles(layout)
        for role, _, pattern in _SUNLIGHT_NAMES
        if role == "dni"
    )
    if is_pyrheliometer and all(header.is_vague for header in headers.values()):
        # The log of one pyrheliometer, whose temperature is its own and not the air's.
        return {i: replace(one, role="dni", certainty=2) for i, one in headers.items() if one.role == "ghi"}
    return headers


def units_in_titles(layout: Layout) -> set[str]:
    """Return the units of sunlight that the lines above the header name."""
    words = (word.strip(",;") for title in _titles(layout) for word in title.split())
    return {unit for word in words if (unit := find_unit("ghi", split_unit(word)[1]))}


def clock_in_titles(layout: Layout) -> str:
    """Return the clock in a line such as "Time zone: UTC+1" or "All times are GMT", as the settings spell it."""
    pattern = r"(?i:\btimes?\b|time ?(?:zone|stamp))[^\n\d]{0,40}?\b(?:UTC?|GMT)\b"
    pattern += r"(?: ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?\b)?"
    clocks = {
        f"{sign}{int(hours):02}:{minutes or '00'}" if int(hours + minutes or 0) else "UTC"
        for sign, hours, minutes in re.findall(pattern, layout.preamble)
    }
    hours_east = re.findall(r"(?m)^tz *= *([+-]?(?:0?\d|1[0-4]))(?:\.0+)?\s*$", layout.preamble)  # as in SMET
    clocks |= {f"{int(hours):+03}:00" if int(hours) else "UTC" for hours in hours_east}
    return clocks.pop() if len(clocks) == 1 else ""


def places_in_titles(layout: Layout) -> dict[str, tuple[float, float]]:
    """Return each station's two coordinates, in the file's order, from lines such as "260: 5.180 52.100"."""
    pattern = r"(?m)^[#\s]*(\w+):?[ \t,;]+(-?\d+\.\d+)[ \t,;]+(-?\d+\.\d+)\b"
    return {label: (float(one), float(other)) for label, one, other in re.findall(pattern, layout.preamble)}


def _titles(layout: Layout) -> list[str]:
    notes = {cell for note in layout.notes for cell in note.split("\n")}
    rows = (row for row in layout.above if row != layout.names and not set(row) <= notes)
    return [" ".join(row) for row in rows if row[:1] != ("TOA5",)]


def _words(name: str) -> str:
    text = unicodedata.normalize("NFKC", name[:200])
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return " ".join(re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-zA-Z])(?=[^\0-\u024f])", " ", text).lower()))


def _read_header(layout: Layout, index: int) -> Header:
    text = layout.describe(index)
    notes = "".join(layout.notes[index : index + 1])
    if re.search(r"(?im)^(std\w*|min|max)$|最[大小]|标准差", notes):
        return Header("other")
    name = text.name
    if not name and notes.strip():  # under a merged cell
        name = next((one for one in layout.names[:index][::-1] if one), "")
    # A legend is a sentence, whose first clause names the quantity.
    named, described = (
        _read_name(name, bool(find_unit("ghi", text.unit))),
        _read_name(re.split(r"[(;,.]| (?:in|at|during|over) ", text.legend)[0]),
    )
    header = described if described.certainty > named.certainty or not named.role else named
    if header is described and header.is_sunlight and re.search(_SECOND_CHOICE, _words(name)):
        header = replace(header, certainty=header.certainty - _SECOND_CHOICE_DOUBT)
    if "other" in (named.role, header.role) or re.match(r"(?i)flag|quality", text.legend):
        return Header("other")
    if re.search(_RUNNING_TOTAL, _words(f"{name} {notes}")):
        header = replace(header, is_running_total=True) if header.is_sunlight else Header("other")
    return _with_unit(header, layout, index)


def _with_unit(header: Header, layout: Layout, index: int) -> Header:
    text = layout.describe(index)
    channel = "ghi" if header.is_sunlight or header.role in ("", "other") else header.role
    try:
        unit = stated_unit(layout, index, channel) or ""
    except UnknownUnitError as error:
        unit, header = "", replace(header, unknown_unit=error.unit)
    if "albedo" in text.name.lower() and header.role == "reflected" and not unit:
        return _with_unit(Header("albedo", 3), layout, index) if channel == "ghi" else header
    is_weather_unit = any(find_unit(other, text.unit) for other in ("temp_air", "snow_depth"))
    if (
        channel == "ghi"
        and not unit
        and (is_weather_unit or (text.unit and not header.role and not is_unit(text.unit)))
    ):
        return Header("other")
    if channel == "ghi" and not unit and (raw := re.search(_RAW, _words(text.name))):
        return replace(header, unknown_unit=header.unknown_unit or raw[0])
    return replace(header, unit=unit)


def _read_name(text: str, has_unit_of_sunlight: bool = False) -> Header:
    name, _ = split_unit(text)
    # Neither Home Assistant's prefix nor Ecowitt's heading over a group says what a column holds.
    full = _words(re.sub(r"^sensor\.|^Solar and UVI ", "", name))
    full = re.sub(r"\b(hor\w*|level) plane\b", "horizontal", full)
    words = " ".join(re.sub(f"{_FILLER}|{_RUNNING_TOTAL}", " ", full).split()) or full
    if re.search(_NEVER, re.sub(r"\b(\d+|one|ten) min\w*", "", full)):
        return Header("other")
    for role, certainty, pattern in _OTHER_NAMES:
        if re.search(pattern, words) and not re.search(_NOT_AIR, words):
            return Header(role, certainty)
    if re.search(_OTHER_RADIATION, words):
        return Header("other")
    if re.search(_OTHER_QUANTITY, words):
        return Header() if has_unit_of_sunlight else Header("other")
    matches = (one[:2] for text in (words, full) for one in _SUNLIGHT_NAMES if re.search(one[2], text))
    role, certainty = next(matches, ("", 0))
    if not role:
        return Header()
    azimuth = _azimuth(words)
    if re.search(r"\bpoa\b", words) and re.search(r"\bghi\b", words):  # the name of a station that has both
        role, certainty = "ghi", 1
    faces = azimuth is not None and not re.search(r"\bsw\b", words)  # "Global SW" is short-wave
    if role == "ghi" and certainty < 3 and (faces or re.search(r"\d\d? ?(°|deg|度)", name)):
        role, certainty = "plane", 2
    if role == "plane" and re.search(r"\b(diff?us\w*|direct|beam)\b|散射|直射", words):
        return Header("other")
    # Of two equal names, prefer the plain, fixed instrument.
    lowered = max(certainty - _SECOND_CHOICE_DOUBT * len(re.findall(_SECOND_CHOICE, words)), 0.5)
    return (
        Header(role, lowered, tilt=_tilt(words), azimuth=azimuth)
        if role == "plane"
        else Header(role, lowered)
    )


def _azimuth(words: str) -> float | None:
    words = re.sub(r"^sw\b|\bsw (?=in|d|up)", "", words)  # short-wave
    found = (
        angle for names, angle in _COMPASS.items() if re.search(rf"(?<![a-zà-ɏ])({names})(?![a-zà-ɏ])", words)
    )
    return next(found, None)


def _tilt(words: str) -> float | None:
    if re.search("vertical|wall|facade|垂直面|立面", words):
        return 90
    # A small number, or one after an instrument's name, counts sensors.
    numbers = re.findall(r"\b\d+\b", re.sub(r"\b(cmp?|smp|sr|ms|spn|sp|li|cell) \d+", "", words))
    return next((float(number) for number in numbers if 10 <= int(number) <= 90), None)


def site_in_titles(rows: Sequence[Sequence[str]]) -> dict[str, float]:
    """Return the place in lines such as "Latitude: 33°54′ S", or in labels over a row of values."""
    stacked = [
        f"{label} {value}"
        for labels, values in pairwise(rows)
        if len(labels) == len(values)
        for label, value in zip(labels, values, strict=True)
    ]
    text, site = "\n".join([*(" ".join(row) for row in rows), *stacked]), {}
    for key, label in _LABELS.items():
        if found := re.search(rf"(?i)(?P<label>{label})(?P<note> ?[(\[][^)\]]*[)\]])?[ :：=]*{_ANGLE}", text):
            parts = [(found[part] or "0").replace(",", ".") for part in ("whole", "minutes", "seconds")]
            size = round(sum(float(part) / 60**place for place, part in enumerate(parts)), 5)
            sides = " ".join(found[part] or "" for part in ("label", "note", "before", "after"))
            is_negative = found["sign"] or re.search(r"(?i)\b([sw]|south|west)\b(?!\W*(-|neg))|[南西]", sides)
            site[key] = -size if is_negative and (found["sign"] or key != "altitude") else size
    return site
