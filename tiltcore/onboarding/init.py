"""Makes a station's folder from a logger's files, or from the address that they are fetched from."""

import filecmp
import glob
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from schemas.errors import UsageError
from schemas.settings import SETTINGS_FILE, Plane, Site, load_station, settings_warnings
from schemas.text import MONTH_NAMES
from tiltcore.onboarding.by_the_sun import (
    find_level_sensor,
    format_by_season,
    warn_of_a_bright_diffuse,
    warn_of_a_brighter_column,
)
from tiltcore.onboarding.channels import choose_channels, correct_headers
from tiltcore.onboarding.draft import LogDraft, Prompter, Setting
from tiltcore.onboarding.headers import site_in_titles
from tiltcore.onboarding.interpretation import clock_text, interpret
from tiltcore.onboarding.output import settings_text, summarise
from tiltcore.onboarding.planes import choose_planes, tell_level_from_tilted
from tiltcore.onboarding.survey import NOTHING_OF_USE, Logger, find_loggers, find_pattern, with_sample
from tiltcore.sources import fetch_new_source, is_source_url

Model = TypeVar("Model", Site, Plane)


@dataclass(frozen=True)
class NewStation:
    """What `init_station` wrote: what it understood, what needs a check, and the files left out.

    Unless it `has_sunlight`, the settings must be edited before a run is of use.
    """

    settings_path: Path
    summary: tuple[str, ...]
    warnings: tuple[str, ...]
    left_out: tuple[str, ...]
    has_sunlight: bool


@dataclass(frozen=True)
class _Input:
    """Files that go to one folder. Those of a source are there already, and `keys` fetch them again."""

    files: Sequence[Path]
    inbox: str = "inbox"
    keys: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


def init_station(
    folder: str | Path,
    logs: Iterable[str | Path],
    *,
    latitude: float | None = None,
    longitude: float | None = None,
    timezone: str | None = None,
    altitude: float | None = None,
    name: str | None = None,
    tilt: float | None = None,
    azimuth: float | None = None,
    password_variable: str | None = None,
    key_file: Path | None = None,
    fingerprint: str | None = None,
    prompter: Prompter | None = None,
) -> NewStation:
    """Put `logs` (files, folders or URLs) in `folder`/inbox, and write a station.toml that reads them.

    The site may be left out where the logs' header gives it. `tilt` and `azimuth` are those of a tilted
    pyranometer, in degrees. A `prompter` is asked where the logs can be read in two ways. Raises UsageError
    for a wrong call, and if there are settings already.
    """
    folder = Path(folder)
    settings_path = folder / SETTINGS_FILE
    if settings_path.exists():
        raise UsageError(
            f"{settings_path} exists already, and is never overwritten. Edit it, or name a new folder."
        )
    if tilt is None and azimuth is not None:
        raise UsageError("--azimuth needs --tilt.")
    if tilt is not None:
        _checked_options(Plane, {"name": "given", "tilt": tilt, "azimuth": azimuth or 0})
    given = {
        "latitude": latitude,
        "longitude": longitude,
        "timezone": timezone,
        "altitude": altitude,
        "name": name,
    }
    given = {key: value for key, value in given.items() if value is not None}
    zone = _checked_options(Site, {"latitude": 0, "longitude": 0, "timezone": "UTC", **given}).zone

    inputs = _inputs(
        folder,
        [logs] if isinstance(logs, str | Path) else list(logs),
        password_variable,
        key_file,
        fingerprint,
    )
    found = [find_loggers(one.files, zone) for one in inputs]
    faults = {path: fault for _, some in found for path, fault in some.items()}
    if not (loggers := [logger for some, _ in found for logger in some]):
        raise UsageError(
            "\n".join(["No log could be read." if faults else "No files were found.", *_listed(faults)])
        )
    site, warnings = _choose_site(given, loggers, folder.resolve().name)
    drafts = [
        draft
        for one, (some, _) in zip(inputs, found, strict=True)
        for draft in _drafts(one, some, site, prompter)
    ]
    _choose_clocks_and_channels(drafts, tilt, site.equator_azimuth if azimuth is None else azimuth)
    planes = choose_planes(drafts, site, tilt, azimuth)
    if any(draft.chosen for draft in drafts):
        # Such as a logger's table of its own health, whose files would be held for ever.
        faults |= {
            path: NOTHING_OF_USE
            for one in drafts
            if not (one.chosen or one.columns)
            for path in one.logger.paths
        }
        drafts = [draft for draft in drafts if draft.chosen or draft.columns]
    summaries = [summarise(draft, planes) for draft in drafts]
    places = {
        path: Path(draft.pattern).with_name(path.name) for draft in drafts for path in draft.logger.paths
    }
    _write(settings_path, settings_text(site, planes, drafts), places)

    summary = [
        f"{site.name}: latitude {site.latitude:g}, longitude {site.longitude:g}, time zone {site.timezone}."
    ]
    summary += [line for one in summaries for line in one.lines]
    summary += [
        f"Plane {one.name}: tilt {one.tilt:g}°, azimuth {one.azimuth:g}°, {one.reason}."
        for one in planes
        if one.is_active
    ]
    warnings += [
        *settings_warnings(load_station(settings_path)),
        *(note for one in inputs for note in one.notes),
    ]
    warnings += [f"{draft.pattern}: {warning}" for draft in drafts for warning in draft.warnings]
    channels, has_sunlight = (
        {channel for one in drafts for channel in one.chosen},
        any(one.has_sunlight for one in summaries),
    )
    if has_sunlight and "ghi" not in channels and not ("dhi" in channels and channels & {"dni", "bhi"}):
        warnings.append("No global horizontal is in use, so no sky model can be scored.")
    return NewStation(settings_path, tuple(summary), tuple(warnings), _listed(faults), has_sunlight)


def _inputs(
    folder: Path,
    logs: Sequence[str | Path],
    password_variable: str | None,
    key_file: Path | None,
    fingerprint: str | None,
) -> list[_Input]:
    """Return the local files as one input, and each URL's, once fetched, as another."""
    urls = [one for one in logs if isinstance(one, str) and is_source_url(one)]
    if not urls and (password_variable or key_file or fingerprint):
        raise UsageError("--password-env, --key-file and --fingerprint are for a URL, and none was given.")
    inputs = [_Input(_files(one for one in logs if one not in urls))]
    for number, url in enumerate(urls, 1):
        inbox = "inbox" if len(logs) == 1 else f"inbox/source{number}"
        new = fetch_new_source(
            folder,
            url,
            inbox=inbox,
            password_variable=password_variable,
            key_file=key_file,
            fingerprint=fingerprint,
        )
        inputs.append(_Input(new.files, inbox, new.keys, new.columns, new.notes))
    return inputs


def _listed(faults: dict[Path, str]) -> tuple[str, ...]:
    return tuple(f"{path}: {fault}" for path, fault in faults.items())


def _files(logs: Iterable[str | Path]) -> list[Path]:
    files: list[Path] = []
    for log in logs:
        path = Path(log)
        if not path.exists() and ("://" in str(log) or "@" in str(log)):
            # It is not repeated, since it may hold a password.
            raise UsageError(
                "One of the logs is neither a file nor an address such as sftp://user@host/data/*.dat."
            )
        if not path.is_file() and not path.is_dir():
            raise UsageError(f"{path} does not exist. Name the logger's files, or a folder of them.")
        files += _files_in(path) if path.is_dir() else [path]
    return list({file.resolve(): file for file in files}.values())


def _files_in(folder: Path) -> list[Path]:
    """Return the files at any depth, but for hidden ones and a spreadsheet's lock files."""
    inside = (one for one in sorted(folder.glob("[!.~]*")) if not (one.is_symlink() and one.is_dir()))
    return [file for one in inside for file in (_files_in(one) if one.is_dir() else [one]) if file.is_file()]


def _checked_options(model: type[Model], values: dict[str, object]) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        right = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
        raise UsageError(f"--{problem['loc'][0]} {problem['input']}: {right}.") from None


def _choose_site(
    given: Mapping[str, object], loggers: Sequence[Logger], folder_name: str
) -> tuple[Site, list[str]]:
    """Return the site from the options, or else from the logs' headers, and warnings."""
    stated: dict[str, object] = {}
    for layout in (logger.surveys[0].layout for logger in reversed(loggers)):
        stated |= {**site_in_titles(layout.above), **layout.site}
    values = {"name": folder_name, **stated, **given}
    warnings = [
        f"The log's header gives a {key} of {theirs:g}, and not {ours:g}."
        for key in ("latitude", "longitude")
        if isinstance(theirs := stated.get(key), float)
        and isinstance(ours := values[key], int | float)
        and abs(ours - theirs) > 0.5
    ]
    if (
        "timezone" not in values
        and "longitude" in stated
        and isinstance(east := values["longitude"], int | float)
    ):
        values["timezone"] = clock_text(timedelta(hours=round(east / 15)))
        warnings.append(
            f"The time zone {values['timezone']} comes from the longitude. Set the station's own."
        )
    if missing := [f"--{key}" for key in ("latitude", "longitude", "timezone") if key not in values]:
        raise UsageError(f"The logs do not say where the station is. Give {' and '.join(missing)}.")
    return _checked_options(Site, values), warnings


def _drafts(
    given: _Input, loggers: Sequence[Logger], site: Site, prompter: Prompter | None
) -> list[LogDraft]:
    """Return a draft for each logger, with a pattern that matches its files and no other's."""
    drafts: list[LogDraft] = []
    for number, logger in enumerate(loggers, 1):
        others = [path.name for other in loggers if other is not logger for path in other.paths]
        names = [path.name for path in logger.paths]
        pattern, inbox = find_pattern(names, others), given.inbox
        if not pattern and given.keys:  # a source's copies cannot be moved apart
            pattern = glob.escape(names[0]) if len(names) == 1 else find_pattern(names, [])
        elif not pattern:
            pattern, inbox = find_pattern(names, []), f"{inbox}/logger{number}"
        drafts.append(draft := LogDraft(logger, site, f"{inbox}/{pattern}", prompter))
        if inbox != given.inbox:
            draft.warnings.append(
                f"Its files are named like another logger's, so they have a folder: {inbox}."
            )
        draft.settings += [Setting(key, value) for key, value in given.keys.items()]
        if draft.main.layout.channels:
            draft.settings.append(Setting("format", draft.main.layout.format))
        _choose_time_columns(draft)
        roles = {column: channel for channel, column in given.columns.items()}
        for index, header in draft.headers.items() if roles else ():
            draft.headers[index] = replace(
                header, role=roles.get(str(draft.main.name_of(index)), "other"), certainty=3
            )
    return drafts


def _choose_time_columns(draft: LogDraft) -> None:
    _ask_the_date(draft)
    main = draft.main
    columns = [main.name_of(index) for index, _ in main.layout.time]
    if "day" in main.layout.calendar:
        day = date(**main.layout.calendar)
        draft.warnings.append(f"The rows have no date. It is taken from each file's name or title, as {day}.")
    elif main.layout.is_year_from_name:
        year = main.layout.calendar["year"]
        draft.warnings.append(f"The rows have no year. It is taken from each file's name, as {year}.")
    if columns and not main.layout.channels:
        reason = "as found; set it only if that is wrong"
        draft.settings.append(
            Setting("time", columns if len(columns) > 1 else columns[0], reason, is_active=False)
        )
    if any(one.date_order for one in draft.logger.surveys):
        # Written down, it also settles a later file whose own dates could be read either way.
        orders = {one.date_order for one in draft.logger.surveys} - {None}
        if len(orders) == 1 and len(main.layout.time) <= 2 and (spelled := _spelled_order(draft, *orders)):
            draft.settings.append(Setting("time_format", spelled, "the order that the files show"))
    elif main.time_format:
        reason = "the order that the file's name, the sun or your answer gave"
        draft.settings.append(Setting("time_format", main.time_format, reason))
    elif main.date_error:
        draft.warnings.append(f"{main.date_error} Until then, such files are held.")
        for spelled, day in main.date_error.formats.items():
            draft.settings.append(Setting("time_format", spelled, f"if it is {day}", is_active=False))


def _spelled_order(draft: LogDraft, order: str | None) -> str | None:
    layout = draft.main.layout
    stamp = " ".join(layout.sample[0][index] for index, _ in layout.time)
    found = re.match(r"\d\d?(\W)\d\d?\W(\d+)", stamp)
    if not found or not order:
        return None
    fields = found[1].join([f"%{order[0]}", f"%{order[1]}", "%Y" if len(found[2]) == 4 else "%y"])
    return fields + (" %H:%M:%S" if stamp.count(":") > 1 else " %H:%M")


def _ask_the_date(draft: LogDraft) -> None:
    if not (error := draft.main.date_error):
        return
    name = draft.main.path.name
    days = {key: f"{day.day} {MONTH_NAMES[day.month - 1]} {day.year}" for key, day in error.formats.items()}
    answer = draft.ask(f"Which day does {name} begin with?", list(days.values()))
    if spelled := format_by_season(draft) if answer is None else list(days)[answer]:
        draft.main = with_sample(draft.main, time_format=spelled)
        draft.logger.surveys = [draft.main]
    if spelled and answer is None:
        others = "; ".join(
            f'for {day}, set time_format = "{key}"' for key, day in days.items() if key != spelled
        )
        draft.warnings.append(
            f"Does {name} begin on {days[spelled]}? That date fits the day's length and light best; {others}."
        )


def _choose_clocks_and_channels(drafts: Sequence[LogDraft], tilt: float | None, azimuth: float) -> None:
    """The logger with the surest names of horizontal sensors comes first, and keeps a channel that two have."""
    taken: set[str] = set()
    first_timing = None
    for draft in sorted(
        drafts, key=lambda one: -sum(h.certainty for h in one.headers.values() if h.role != "plane")
    ):
        correct_headers(draft)
        if "ghi" not in taken:
            find_level_sensor(draft)
        timing = interpret(draft, first_timing)
        first_timing = first_timing or (None if draft.main.has_own_clock else timing)
        if tilt and "ghi" not in taken:
            tell_level_from_tilted(draft, tilt, azimuth)
        choose_channels(draft, taken)
        warn_of_a_brighter_column(draft)
        warn_of_a_bright_diffuse(draft)
        taken |= set(draft.chosen)


def _write(settings_path: Path, text: str, places: dict[Path, Path]) -> None:
    """The settings come last, so that an interrupted call can be repeated."""
    sources: dict[Path, Path] = {}
    for source, place in places.items():
        target = settings_path.parent / place
        rival = sources.setdefault(target, target if target.exists() else source)
        if rival != source and not filecmp.cmp(rival, source, shallow=False):
            raise UsageError(f"{source} and {rival} differ, but both would be {place}. Rename one.")
    try:
        for target, source in sources.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                unfinished = settings_path.with_name("copying.part")
                shutil.copyfile(source, unfinished)
                unfinished.replace(target)
        with settings_path.open("x", encoding="utf-8", errors="replace") as file:
            file.write(text)
    except OSError as error:
        raise UsageError(f"{settings_path.parent} cannot be written: {error.strerror}.") from None
