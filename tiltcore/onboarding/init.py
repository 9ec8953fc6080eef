"""Makes a station's folder from a logger's files."""

import filecmp
import shutil
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from schemas.errors import UsageError
from schemas.settings import SETTINGS_FILE, Plane, Site, load_station, settings_warnings
from tiltcore.onboarding.channels import choose_channels
from tiltcore.onboarding.draft import LogDraft, Setting
from tiltcore.onboarding.loggers import Logger, find_loggers, find_pattern
from tiltcore.onboarding.planes import choose_planes
from tiltcore.onboarding.site import checked_options, choose_site
from tiltcore.onboarding.survey import NOTHING_OF_USE
from tiltcore.onboarding.timing import choose_timing
from tiltcore.onboarding.toml import settings_text, summary


@dataclass(frozen=True)
class NewStation:
    """What `init_station` wrote: lines on what it chose, on what it could not tell, and on files left out."""

    settings_path: Path
    chosen: tuple[str, ...]
    doubts: tuple[str, ...]
    left_out: tuple[str, ...]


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
) -> NewStation:
    """Copy `logs` (files, or folders of them) to `folder`/inbox, and write a station.toml that reads them.

    The site may be left out where the logs' header gives it. `tilt` and `azimuth` are those of a tilted
    pyranometer, in degrees. Raises UsageError, having changed nothing, if there are settings already.
    """
    settings_path = Path(folder) / SETTINGS_FILE
    if settings_path.exists():
        raise UsageError(
            f"{settings_path} exists already, and is never overwritten. Edit it, or name a new folder."
        )
    if tilt is None and azimuth is not None:
        raise UsageError("--azimuth needs --tilt.")
    loggers, faults = find_loggers(_files(logs))
    if not loggers:
        raise UsageError(
            "\n".join(["No log could be read." if faults else "No files were found.", *_listed(faults)])
        )
    given = {
        "latitude": latitude,
        "longitude": longitude,
        "timezone": timezone,
        "altitude": altitude,
        "name": name,
    }
    site, site_doubts = choose_site(given, loggers, settings_path.resolve().parent.name)
    if tilt is not None:
        checked_options(Plane, {"name": "given", "tilt": tilt, "azimuth": azimuth or 0})
    drafts, places = _drafts(loggers, site)
    planes = choose_planes(drafts, site, tilt, azimuth)
    if any(draft.chosen for draft in drafts):
        # Such as a logger's table of its own health, whose files would be held for ever.
        idle = [draft for draft in drafts if not (draft.chosen or draft.columns or draft.main.is_stacked)]
        faults |= {path: NOTHING_OF_USE for draft in idle for path in draft.logger.paths}
        drafts = [draft for draft in drafts if draft.logger.paths[0] not in faults]
        places = {path: place for path, place in places.items() if path not in faults}
    for draft in (draft for draft in drafts if not draft.chosen):
        draft.doubts.append(
            "No column is in use yet. Its files are held until one is set under [logs.columns]."
        )
    _write(settings_path, settings_text(site, planes, drafts), places)
    chosen = [
        f"{site.name}: latitude {site.latitude:g}, longitude {site.longitude:g}, time zone {site.timezone}."
    ]
    chosen += [line for draft in drafts for line in summary(draft)]
    chosen += [
        f"Plane {one.name}: tilt {one.tilt:g}°, azimuth {one.azimuth:g}°, {one.reason}."
        for one in planes
        if one.is_active
    ]
    open_questions = [f"{draft.pattern}: {doubt}" for draft in drafts for doubt in draft.doubts]
    channels = {channel for draft in drafts for channel in draft.chosen}
    if channels and "ghi" not in channels and not ("dhi" in channels and channels & {"dni", "bhi"}):
        open_questions.append("No global horizontal is in use, so no sky model can be scored.")
    all_doubts = (*site_doubts, *settings_warnings(load_station(settings_path)), *open_questions)
    return NewStation(settings_path, tuple(chosen), all_doubts, _listed(faults))


def _listed(faults: dict[Path, str]) -> tuple[str, ...]:
    return tuple(f"{path}: {fault}" for path, fault in faults.items())


def _files(logs: Iterable[str | Path]) -> list[Path]:
    files: list[Path] = []
    for path in map(Path, [logs] if isinstance(logs, str) else logs):
        if not path.is_file() and not path.is_dir():
            raise UsageError(f"{path} does not exist. Name the logger's files, or a folder of them.")
        files += _files_in(path) if path.is_dir() else [path]
    return list({file.resolve(): file for file in files}.values())


def _files_in(folder: Path) -> list[Path]:
    """At any depth, but for hidden ones and a spreadsheet's lock files."""
    inside = (one for one in sorted(folder.glob("[!.~]*")) if not (one.is_symlink() and one.is_dir()))
    return [file for one in inside for file in (_files_in(one) if one.is_dir() else [one]) if file.is_file()]


def _drafts(loggers: Sequence[Logger], site: Site) -> tuple[list[LogDraft], dict[Path, Path]]:
    """A draft for each logger, and where each file goes in the station's folder."""
    drafts: list[LogDraft] = []
    places: dict[Path, Path] = {}
    for number, logger in enumerate(loggers, 1):
        others = [path.name for other in loggers if other is not logger for path in other.paths]
        names = [path.name for path in logger.paths]
        pattern = find_pattern(names, others)
        inbox = "inbox" if pattern else f"inbox/logger{number}"
        drafts.append(draft := LogDraft(logger, f"{inbox}/{pattern or find_pattern(names, [])}"))
        places |= {path: Path(inbox, path.name) for path in logger.paths}
        if not pattern:
            draft.doubts.append(f"Its files are named like another logger's, so they have a folder: {inbox}.")
        if draft.main.layout.channels:
            draft.settings.append(Setting("format", draft.main.layout.format))
        choose_timing(draft, site)
    taken: set[str] = set()
    for draft in sorted(
        drafts, key=lambda one: -sum(m.certainty for m in one.meanings.values() if m.role != "plane")
    ):
        choose_channels(draft, site, taken)
        taken |= set(draft.chosen)
    return drafts, places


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
