"""`tiltcore design`: studies that need no station."""

import re
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.common import print_json, print_table, say
from schemas.errors import UsageError

if TYPE_CHECKING:
    from tiltcore.design import Module, Surface
    from tiltcore.studies import AnyStudy

design = typer.Typer(
    help="Design studies: best tilts, the yield of roofs and facades, and a ridge against a flat deck.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_WEATHER_HELP = (
    "An EPW or TMY3 file, a station's folder, or a CSV of monthly means (month,ghi[,dhi][,temp_air], "
    "in kWh/m² a day, with --latitude)."
)
_MODEL_HELP = "The sky model. By default coupled, a station's own, or for monthly means hay."
_MODULE_HELP = 'The PV module: "21,-0.35" is its efficiency in % and its %/K; "zhu" is that of Zhu and Yan.'
WeatherPath = Annotated[Path, typer.Argument(metavar="WEATHER", help=_WEATHER_HELP, show_default=False)]
Latitude = Annotated[float | None, typer.Option(metavar="DEG", help="For monthly means. North is positive.")]
Model = Annotated[str | None, typer.Option(metavar="NAME", help=_MODEL_HELP)]
Albedo = Annotated[float | None, typer.Option(help="Of the ground. By default 0.2, or a station's own.")]
ModuleText = Annotated[str, typer.Option("--module", metavar="PCT,PCT_PER_K", help=_MODULE_HELP)]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Html = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a page with charts.")]
# So that `--tilt 25 45` works as well as `--tilt 25 --tilt 45`.
MoreValues = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="MORE")]
_USUAL_MODULE = "21,-0.35"


def _key(metavar: str, meaning: str, *names: str) -> object:
    """An option that stands for the key of [[collectors]] with the same name."""
    return typer.Option(*names, metavar=metavar, help=meaning)


@design.command("tilt")
def tilt(
    weather: WeatherPath,
    azimuth: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Clockwise from north. By default, towards the equator."),
    ] = None,
    roof: Annotated[
        float | None, typer.Option(metavar="TILT", help="A roof's tilt, to compare with.")
    ] = None,
    latitude: Latitude = None,
    model: Model = None,
    albedo: Albedo = None,
    module: ModuleText = _USUAL_MODULE,
    collector: Annotated[
        str | None, _key("NAME", "With a station's folder: start from this collector's settings.")
    ] = None,
    type_: Annotated[
        str | None, _key("NAME", "flat-plate, evacuated-tube or unglazed: typical figures.", "--type")
    ] = None,
    eta0: Annotated[float | None, _key("SHARE", "The certificate's peak efficiency, on gross area.")] = None,
    a1: Annotated[float | None, _key("W/M2K", "Its linear loss coefficient.")] = None,
    a2: Annotated[float | None, _key("W/M2K2", "Its quadratic loss coefficient.")] = None,
    kd: Annotated[float | None, _key("FACTOR", "Its incidence angle modifier for diffuse light.")] = None,
    iam: Annotated[
        str | None, _key("FACTOR,...", "That for the beam: at 50°, or nine for 10° to 90°.")
    ] = None,
    fluid_temp: Annotated[
        str | None, _key("C,...", "For useful heat: the fluid's mean °C, or twelve.")
    ] = None,
    rows: Annotated[int | None, _key("N", "The number of rows.")] = None,
    row_pitch: Annotated[float | None, _key("M", "From one row to the next.")] = None,
    length: Annotated[float | None, _key("M", "Of a row, up the slope.")] = None,
    horizon: Annotated[
        str | None, _key("FILE|POINTS", "A PVGIS or PVsyst file, or AZIMUTH:HEIGHT,... as 120:5,180:20.")
    ] = None,
    min_tilt: Annotated[str | None, _key("DEG,...", "One or twelve. Below 0 it leans the other way.")] = None,
    max_tilt: Annotated[str | None, _key("DEG,...", "One or twelve.")] = None,
    as_json: AsJson = False,
    html: Html = None,
) -> None:
    """Best tilts by month, half-year and year, for sunlight, useful heat and PV."""
    from tiltcore.design import read_weather, study_tilt

    year = read_weather(weather, latitude=latitude, albedo=albedo)
    keys: dict[str, object] = {"name": collector, "type": type_, "eta0": eta0, "a1": a1, "a2": a2, "kd": kd}
    keys |= {"rows": rows, "row_pitch": row_pitch, "length": length, "horizon": horizon and _horizon(horizon)}
    lists = {"iam": iam, "fluid_temp": fluid_temp, "min_tilt": min_tilt, "max_tilt": max_tilt}
    keys |= {key: _one_or_more(text, key) for key, text in lists.items() if text is not None}
    given = {key: value for key, value in keys.items() if value is not None}
    study = study_tilt(year, azimuth=azimuth, roof=roof, model=model, module=_module(module), collector=given)
    _show(study, as_json, html)


@design.command("yield")
def yield_(
    weather: WeatherPath,
    surface: Annotated[
        list[str],
        typer.Option(metavar="TILT,AZIMUTH,AREA", help="Degrees, degrees and m². Give one or more."),
    ],
    more: MoreValues = None,
    latitude: Latitude = None,
    model: Model = None,
    albedo: Albedo = None,
    module: ModuleText = _USUAL_MODULE,
    as_json: AsJson = False,
    html: Html = None,
) -> None:
    """Irradiation and PV energy of roofs and facades."""
    from tiltcore.design import read_weather, study_yield

    surfaces = [_surface(text) for text in (*surface, *(more or ()))]
    year = read_weather(weather, latitude=latitude, albedo=albedo)
    _show(study_yield(year, surfaces, model=model, module=_module(module)), as_json, html)


@design.command("ridge")
def ridge(
    weather: WeatherPath,
    tilts: Annotated[
        list[str], typer.Option("--tilt", metavar="TILT", help="Of the ridge. Give one or more.")
    ],
    more: MoreValues = None,
    heading: Annotated[
        str, typer.Option(metavar="DEG|any", help="Where one side faces, or any to average over all.")
    ] = "180",
    latitude: Latitude = None,
    model: Model = None,
    albedo: Albedo = None,
    module: ModuleText = _USUAL_MODULE,
    as_json: AsJson = False,
    html: Html = None,
) -> None:
    """A flat deck against a symmetric ridge."""
    from tiltcore.design import read_weather, study_ridge

    slopes = [
        _numbers(text, 1, "--tilt", "degrees, such as --tilt 22.5 45")[0] for text in (*tilts, *(more or ()))
    ]
    bearing = None if heading.lower() == "any" else _numbers(heading, 1, "--heading", "degrees, or any")[0]
    year = read_weather(weather, latitude=latitude, albedo=albedo)
    study = study_ridge(
        year, slopes, heading="any" if bearing is None else bearing, model=model, module=_module(module)
    )
    _show(study, as_json, html)


def _numbers(text: str, count: int, option: str, wanted: str, separator: str = ",") -> list[float]:
    try:
        numbers = [float(part) for part in text.split(separator)]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        raise UsageError(f'{option} is "{text}"; give {wanted}.')
    return numbers


def _one_or_more(text: str, key: str) -> float | list[float]:
    numbers = _numbers(text, text.count(",") + 1, f"--{key.replace('_', '-')}", "numbers with commas between")
    return numbers if len(numbers) > 1 else numbers[0]


def _horizon(text: str) -> str | list[list[float]]:
    if not re.fullmatch(r"[-\d.,\s]*:[-\d.,:\s]*", text):
        return text
    wanted = "a file, or points such as 120:5,180:20"
    return [_numbers(point, 2, "--horizon", wanted, ":") for point in text.split(",")]


def _surface(text: str) -> "Surface":
    from tiltcore.design import Surface

    return Surface(*_numbers(text, 3, "--surface", "TILT,AZIMUTH,AREA, such as 30,180,25"))


def _module(text: str) -> "Module":
    from tiltcore.design import ZHU_MODULE, Module

    wanted = f"zhu, or the efficiency and the temperature coefficient, such as {_USUAL_MODULE}"
    return ZHU_MODULE if text.lower() == "zhu" else Module(*_numbers(text, 2, "--module", wanted))


def _show(study: "AnyStudy", as_json: bool, html: Path | None) -> None:
    from tiltcore.studies import summarise

    for note in study.notes:
        say(f"Note: {note}")
    if html:
        from tiltcore.report import write_design_page

        write_design_page(study, html)
        say(f"Wrote {html}")
    if as_json:
        print_json(asdict(study))
        return
    summary = summarise(study)
    print(f"{summary.answer}\n{summary.assumptions}\n")
    for table in summary.tables:
        headers = [header.replace(" ", "\n", 1) for header in table.headers]  # to fit 80 columns
        print_table(headers, table.rows, table.title)
