"""What a column's header says that it holds."""

import re
import unicodedata
from dataclasses import dataclass

from schemas.units import find_unit, is_foreign_unit, is_unit, split_unit, units_of

# Patterns see a header as lower-case words with one space between them, and digits as words of their own.
_NEVER = (
    r"\b(std\w*|sd|sdev|dev|sigma|var|min\w{0,4}|max\w{0,4}|peak|acc|accum\w*|cum\w*|daily|today|running|sum"
    r"|model\w*|calc\w*|estim\w*|est|sim\w*|pred\w*|forecast|theor\w*|synth\w*|derived|sat|satellite|clear\w*|cs"
    r"|toa|etr|extra\w*|flag|flg|qc|qf|quality|status|count|ratio|fraction|index|offset|err\w*|uncert\w*)\b"
    r"|累计|累积|累加|日总量|日累|标准差|最大|最小|最高|最低|极值|模拟|计算|理论|预测|晴空|质控|状态"
)
_NOT_SUNLIGHT = (
    r"temp|\b(uv\w?|ir|lw\w*|long ?wave|infra\w*|par|ppfd|net\w*|refl\w*|albedo|up|upw\w*|uw|out|outgoing|rear|back"
    r"|illum\w*|lux|wind|ws|wd|zen\w*|azim\w*|az|elev\w*|angle|deg|time|duration|hours|sunshine|rpm|fan|heat\w*"
    r"|pyrg\w*|humid\w*|rh|rain|batt\w*|volt\w*|current|power|ac|dc|case|body|dome|gn|gni|sens\w*vity)\b"
    r"|global normal|反射|净|紫外|长波|红外|光合|日照|照度计|光照|温|湿|风|角度|功率"
)
_NOT_AIR = (
    r"\b(mod\w*|panel|cell|soil|ground|water|dew\w*|wet|case|body|dome|logger|cr|ptemp|batt\w*|surface|bom|pv"
    r"|inside|indoor|internal|inv\w*|sensor|instrument|chp|cmp?|pyr\w*|pirgeo)\b|组件|背板|地温|露点|土壤|机箱"
)
_RAW = r"\b(mv|uv raw|raw|vraw|signal)\b"
_COMPASS = {
    **{"north ?east|ne|东北": 45, "south ?east|se|东南": 135, "south ?west|sw|西南": 225},
    **{"north ?west|nw|西北": 315, "north|北": 0, "east|东": 90, "south|南": 180, "west|西": 270},
}
# The first that matches gives the role, and how sure the name is: 3 leaves no doubt, and 1 needs support.
_SUNLIGHT_ROLES = (
    (
        "plane",
        3,
        r"\b(poa\w*|g ?poa|gti|g ?tilt\w*|tilt\w*|inclin\w*|plane|geneigt\w*|glob inc)\b|斜面|倾斜|斜辐射|阵列面",
    ),
    ("plane", 2, r"^g ?[ctikm]\b|^it$|^g \d\d\b|\b(ref ?cell|vertical|wall|facade)\b|垂直面|立面"),
    ("dhi", 3, r"\b(dhi|diff?us\w*|diff?|dfhi|scatter\w*)\b|散射|散辐|散乱|рассеян"),
    (
        "bhi",
        3,
        r"\bbhi\b|\b(direct|beam|dir) (\w+ )?hor\w*|\bhor\w* (direct|beam)|水平面?直[接射]|直[接射].*水平",
    ),
    ("dni", 3, r"\b(dni|bni)\b|\b(direct|beam|dir) (n|norm\w*)\b|\bnormal (direct|beam|inc\w*)|法向|垂直直"),
    ("dni", 2, r"\b(pyrh\w*|nip|[cs]hp|dr (0|1|2|3)\d|ms 5\d)\b|^(bn|gbn|ibn|ebn|gb n|i n)\b"),
    ("direct", 2, r"\b(dire[ckt]t\w*|direta|beam)\b|直[接射辐达達]|прям"),
    ("ghi", 3, r"\bghi\b|\bglob\w* (\w+ )?hor\w*|\bhor\w* glob\w*|水平面?总"),
    ("dhi", 2, r"^(dh|gd|gdh|ed|idh|id|sdh)( \d+)?$|\bpyrad\b|\bshaded\b"),
    ("bhi", 2, r"^(bh|gbh|ibh)( \d+)?$"),
    ("ghi", 2, r"\b(glob\w*|glo|gh|ggh|igh|swd|sw (in|down|dn)|swin|swdn|dw solar|gsr|tbq)\b|总辐|全天日射"),
    ("direct", 1, r"^(i|b|ib|gb|eb|dir)( \d+)?$"),
    ("dhi", 1, r"^d( \d+)?$"),
    ("ghi", 2, r"^(hor(iz\w*)?|ig|g h)( \d+)?$|\bsw dwn\b|總輻|суммарн"),
    (
        "ghi",
        1,
        r"^(g|rs|rg|sr|total)( \d+)?$|일사|радиац"
        r"|\b(irr\w*|\w*radia\w*|rad|sol ?rad|slr\w*|solar|pyra\w*|\w*strahlung"
        r"|insol\w*|rayonnement)\b|辐射|辐照|曝辐|日射",
    ),
)
_WEATHER_ROLES = (
    ("snow_depth", 3, r"\bsnow ?(depth|h\w*t)\b|雪深|积雪|schneeh"),
    (
        "temp_air",
        3,
        r"\b(air|amb\w*|outdoor|outside|luft|dry ?bulb) ?(\w+ )?t(emp\w*|c|f)?\b|\bt(emp\w*)? ?(air?|amb\w*|out)\b",
    ),
    ("temp_air", 3, r"^(ta|dbt|t 2 m|dry ?bulb)\b|[气氣気]温|环境?温"),
    ("temp_air", 1, r"^temp\w*( c)?( \d+ m)?$|^温度$"),
)
_FILLER = r"\b(avg|average|mean|ave|smp(?! \d)|tot|irradiance|instant\w*)\b"


@dataclass(frozen=True)
class Meaning:
    """`role` is a channel, "plane", "direct" (normal or horizontal), "other" (ruled out) or "" (unknown)."""

    role: str = ""
    certainty: float = 0
    unit: str = ""
    is_raw: bool = False
    is_energy: bool = False
    tilt: float | None = None
    azimuth: float | None = None


def _words(name: str) -> str:
    text = unicodedata.normalize("NFKC", name[:200])
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return " ".join(re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=[a-zA-Z])(?=[^\0-\u024f])", " ", text).lower()))


def read_header(header: str, notes: str = "") -> Meaning:
    """`notes` are the cells below the header, such as a unit and a logger's "Avg" or "Std"."""
    name, unit = split_unit(header)
    unit = next((note for note in notes.split("\n") if is_unit(note)), unit)
    full = _words(name)
    words = " ".join(re.sub(_FILLER, " ", full).split()) or full
    is_statistic = re.search(r"(?im)^(std\w*|min|max)$|累[计积]|最[大小]|标准差", notes)
    if is_statistic or re.search(_NEVER, re.sub(r"\b(\d+|one|ten) min\w*", "", full)):
        return Meaning("other")
    for role, certainty, pattern in _WEATHER_ROLES:
        if re.search(pattern, words) and not re.search(_NOT_AIR, words):
            return Meaning(role, certainty, find_unit(role, unit) or "")
    is_raw = is_foreign_unit("ghi", unit) or bool(re.search(_RAW, words))
    sunlight_unit = find_unit("ghi", unit) or ""
    if re.search(_NOT_SUNLIGHT, words) or (unit and not sunlight_unit and not is_raw):
        return Meaning("other")
    roles = (one[:2] for text in (words, full) for one in _SUNLIGHT_ROLES if re.search(one[2], text))
    role, sureness = next(roles, ("", 0))
    azimuth = _azimuth(words)
    if role == "ghi" and sureness < 3 and (azimuth is not None or re.search(r"\d\d? ?(°|deg|度)", name)):
        role, sureness = "plane", 2
    if role == "plane" and re.search(r"\b(diff?us\w*|direct|beam)\b|散射|直射", words):
        return Meaning("other")
    # Of two equal names, prefer the plain, fixed instrument.
    doubts = len(re.findall(r"tracker|backup|spare|redundant|\bold\b|\bsi\b|licor|\bli\b|ref ?cell", words))
    is_energy = bool(sunlight_unit) and units_of("ghi")[sunlight_unit].per_interval
    certainty_left = sureness - 0.2 * doubts
    tilt = _tilt(words) if role == "plane" else None
    return Meaning(
        role, max(certainty_left, 0.5) if role else 0, sunlight_unit, is_raw, is_energy, tilt, azimuth
    )


def _azimuth(words: str) -> float | None:
    words = re.sub(r"^sw\b|\bsw (?=in|d)", "", words)  # short-wave
    found = (angle for names, angle in _COMPASS.items() if re.search(rf"(?<![a-z])({names})(?![a-z])", words))
    return next(found, None)


def _tilt(words: str) -> float | None:
    if re.search("vertical|wall|facade|垂直面|立面", words):
        return 90
    # A small number, or one after an instrument's name, counts sensors.
    numbers = re.findall(r"\b\d+\b", re.sub(r"\b(cmp?|smp|sr|ms|spn|sp|li|cell) \d+", "", words))
    return next((float(number) for number in numbers if 10 <= int(number) <= 90), None)


def names_a_pyrheliometer(title: str) -> bool:
    """Its column may be headed only "Irradiance"."""
    return any(re.search(pattern, _words(title)) for role, _, pattern in _SUNLIGHT_ROLES if role == "dni")
