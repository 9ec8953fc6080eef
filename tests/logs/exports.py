"""Made-up files in the shapes that loggers and weather services export.

Each writer takes simulated GHI in W/m², indexed by the zoned end of each interval, and a folder. It returns
the file's path. Files that keep local time use the index's zone. The air is always at 20 °C.
"""

import json
import zipfile

import pandas as pd
import xlsxwriter


def _save(path, lines, encoding="utf-8"):
    path.write_bytes("\r\n".join([*lines, ""]).encode(encoding))
    return path


def _zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, lines in members.items():
            archive.writestr(name, "\r\n".join([*lines, ""]).encode("latin-1"))
    return path


def _seconds(ghi):
    return (ghi.index[1] - ghi.index[0]).total_seconds()


def _utc_j_cm2(ghi):
    return (ghi * _seconds(ghi) / 1e4).tz_convert("UTC").items()


def _twelve_hours(at):
    return f"{at.hour % 12 or 12}:{at.minute:02}"


def hobo(ghi, folder):
    """HOBOware: a title, row numbers, one offset for the whole file, °F, and columns of events."""
    ghi = ghi.tz_convert(ghi.index[0].isoformat()[-6:])
    serial = "(LGR S/N: 100, SEN S/N: 200)"
    header = [
        f"Date Time, GMT{ghi.index[0].isoformat()[-6:]}",
        f"Temp, °F {serial}",
        f"Solar Radiation, W/m² {serial}",
    ]
    header = ["#", *header, "Host Connected (LGR S/N: 100)", "End Of File (LGR S/N: 100)"]
    rows = [f"{n},{at:%m/%d/%y %I:%M:%S %p},68.000,{w:.1f},," for n, (at, w) in enumerate(ghi.items(), 1)]
    rows.append(
        f"{len(rows) + 1},{ghi.index[-1] + pd.Timedelta(seconds=23):%m/%d/%y %I:%M:%S %p},,,Logged,Logged"
    )
    return _save(
        folder / "hobo.csv",
        ['"Plot Title: Roof"', ",".join(f'"{one}"' for one in header), *rows],
        "utf-8-sig",
    )


def davis_desktop(ghi, folder):
    """WeatherLink for the PC: tabs, a header in two rows, no units, and times such as "1:30 p"."""
    columns = (
        ("Temp", "Out", "20.0"), ("Hi", "Temp", "20.2"), ("Low", "Temp", "19.8"), ("Out", "Hum", "60"),
        ("Wind", "Speed", "0.0"), ("Wind", "Dir", "---"), ("", "Bar  ", "1013.2"), ("", "Rain", "0.00"),
        ("Solar", "Rad.", "{w:.0f}"), ("Solar", "Energy", "{ly:.2f}"), ("Hi Solar", "Rad. ", "{high:.0f}"),
        ("UV ", "Index", "---"), ("Hi ", "UV ", "---"), ("In ", "Temp", "23.1"), ("In ", "Hum", "45"),
        ("Arc.", "Int.", "{minutes:.0f}"),
    )  # fmt: skip
    upper, lower, cells = ("\t".join(row) for row in zip(*columns, strict=True))
    upper, lower, seconds = f"\t\t{upper}", f"Date\tTime\t{lower}", _seconds(ghi)
    rows = [
        f"{at.month}/{at:%d/%y}\t{_twelve_hours(at)} {'ap'[at.hour > 11]}\t"
        + cells.format(w=w, ly=w * seconds / 41840, high=w * 1.1, minutes=seconds / 60)
        for at, w in ghi.items()
    ]
    return _save(folder / "download.txt", [upper, lower, *rows])


def davis_cloud(ghi, folder):
    """weatherlink.com: rows that name the station and its devices, and units after a dash."""
    titles = [
        '"Roof"',
        f'"{ghi.index[0]:%m/%d/%y} 12:00 AM : 1 Week"',
        '"","Vantage Pro2","Vantage Pro2","Vantage Pro2"',
    ]
    header = '"Date & Time","Temp - °C","Solar Rad - W/m^2","Solar Energy - Ly","High Solar Rad - W/m^2"'
    rows = [
        f'"{at.month}/{at.day}/{at:%y} {_twelve_hours(at)} {at:%p}","20.0","{w:.0f}",'
        f'"{w * _seconds(ghi) / 41840:.2f}","{w * 1.1:.0f}"'
        for at, w in ghi.items()
    ]
    return _save(folder / "Roof_v2.csv", [*titles, header, *rows], "cp1252")


def ecowitt_card(ghi, folder):
    """An Ecowitt console's memory card."""
    header = (
        "Time,Indoor Temperature(℃),Outdoor Temperature(℃),Outdoor Humidity(%),Solar Rad.(w/m2),UVI,Rain(mm)"
    )
    rows = [
        f"{at.year}/{at.month}/{at.day} {at.hour}:{at:%M},23.1,20.0,60,{w:.1f},{w // 100:.0f},--"
        for at, w in ghi.items()
    ]
    return _save(folder / "202406A.CSV", [header, *rows])


def ecowitt_cloud(ghi, folder):
    """ecowitt.net: a workbook whose upper header row has merged cells for groups of sensors."""
    upper = ["Time", "Outdoor", "", "", "Indoor", "", "Solar and UVI", ""]
    lower = [
        "",
        "Temperature(℃)",
        "Dew Point(℃)",
        "Humidity(%)",
        "Temperature(℃)",
        "Humidity(%)",
        "Solar(W/m²)",
        "UVI",
    ]
    rows = [
        [f"{at:%Y-%m-%d %H:%M}", 20.0, 12.0, 60, 23.1, 45, round(w, 1), w // 100] for at, w in ghi.items()
    ]
    with xlsxwriter.Workbook(path := folder / "all_GW2000A.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([upper, lower, *rows]):
            sheet.write_row(number, 0, row)
    return path


def dwd_ten_minutes(ghi, folder):
    """DWD's zip of 10-minute values: UTC, J/cm², -999 and an end-of-record column."""
    rows = [f"       9999;{at:%Y%m%d%H%M};    3;-999;{j:6.1f};   0.000;-999;eor" for at, j in _utc_j_cm2(ghi)]
    lines = ["STATIONS_ID;MESS_DATUM;  QN;DS_10;GS_10;SD_10;LS_10;eor", *rows]
    return _zipped(folder / "10minutenwerte_SOLAR_09999_akt.zip", {"produkt_zehn_min_sd_09999.txt": lines})


def dwd_hourly(ghi, folder):
    """DWD's zip of hourly values, with a second stamp in solar time and members that describe the station."""
    rows = [
        f"       9999;{at:%Y%m%d%H:%M};    1;   -999;   -999;{j:7.1f};   0;    90.00;"
        f"{(at + pd.Timedelta(minutes=50)).round('h'):%Y%m%d%H:%M};eor"
        for at, j in _utc_j_cm2(ghi)
    ]
    header = "STATIONS_ID;MESS_DATUM;QN_592;ATMO_LBERG;FD_LBERG;FG_LBERG;SD_LBERG;ZENIT;MESS_DATUM_WOZ;eor"
    place = [
        "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum",
        "9999;50;52.0;5.0;19900101;20240101",
    ]
    members = {
        "Metadaten_Geographie_09999.txt": place,
        "Metadaten_Parameter_st_stunde_09999.html": ["<html><body>Stundensumme</body></html>"],
        "produkt_st_stunde_09999.txt": [header, *rows],
    }
    return _zipped(folder / "stundenwerte_ST_09999_row.zip", members)


def knmi(ghi, folder):
    """KNMI's hourly values: a legend in comments, hours from 1 to 24 in UT, J/cm² and tenths of a degree."""
    legend = [
        "# A made-up station",
        "# ",
        "# YYYYMMDD  : datum (YYYY=jaar;MM=maand;DD=dag)",
        "# HH        : tijd (HH=uur; UT.12 UT=13 MET; 14 MEZT)",
        "# T         : Temperatuur (in 0.1 graden Celsius) / Temperature (in 0.1 degrees Celsius)",
        "# Q         : Globale straling (in J/cm2) per uurvak / Global radiation (in J/cm2)",
        "# STN,YYYYMMDD,HH,    T,    Q",
    ]
    starts = ((at - pd.Timedelta(hours=1), j) for at, j in _utc_j_cm2(ghi))
    rows = [f"  999,{at:%Y%m%d},{at.hour + 1:5},  200,{j:5.0f}" for at, j in starts]
    return _save(folder / "uurgeg_999.txt", [*legend, *rows])


def inmet(ghi, folder):
    """Brazil's INMET: decimal commas, "1300 UTC", kJ/m², and empty cells at night."""
    header = "Data;Hora UTC;RADIACAO GLOBAL (Kj/m²);TEMPERATURA DO AR - BULBO SECO, HORARIA (°C);"
    rows = [
        f"{at:%Y/%m/%d;%H%M} UTC;{f'{j * 10:.1f}' if j else ''};20.0;".replace(".", ",")
        for at, j in _utc_j_cm2(ghi)
    ]
    titles = ["ESTACAO:;INVENTADA", "DATA DE FUNDACAO:;07/05/00"]
    return _save(folder / "INMET_A999.CSV", [*titles, header, *rows], "latin-1")


def smhi(ghi, folder):
    """Sweden's SMHI: small tables above the header, and remarks to the right of the first rows."""
    titles = ["Stationsnamn;Stationsnummer", "Påhittad;99999", "", "Parameternamn;Beskrivning;Enhet"]
    titles += ["Global Irradians (svenska stationer);medelvärde 1 timma;watt per kvadratmeter", ""]
    titles += [
        "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd",
        "2008-01-01 00:00:00;2024-07-01 00:00:00;85.0",
        "",
    ]
    header = "Datum;Tid (UTC);Global Irradians (svenska stationer);Kvalitet;;Tidsutsnitt:"
    remarks = [";;Påhittade data", ";;Samplingstid = 1 timme", ";;", ";;Kvalitetskoderna:", *[""] * len(ghi)]
    rows = [
        f"{at:%Y-%m-%d;%H:%M:%S};{w:.2f};G{remarks[n]}"
        for n, (at, w) in enumerate(ghi.tz_convert("UTC").items())
    ]
    return _save(folder / "smhi-opendata.csv", [*titles, header, *rows], "utf-8-sig")


def zentra(ghi, folder):
    """METER's ZENTRA Cloud: three header rows, with each unit before its name."""
    titles = ["z6-00000,Port 1,Port 1", f"# Records: {len(ghi)},ATMOS 41,ATMOS 41"]
    rows = [f"{at:%m/%d/%Y %I:%M:%S %p},{w:.1f},20.0" for at, w in ghi.items()]
    return _save(folder / "z6.csv", [*titles, "Timestamp, W/m² Solar Radiation, °C Air Temperature", *rows])


def home_assistant(ghi, folder):
    """Home Assistant's history: all of one sensor's rows, and then all of the next one's."""
    utc = ghi.tz_convert("UTC")
    rows = [
        f"sensor.outdoor_temperature,20.0,{at + pd.Timedelta(seconds=97):%Y-%m-%dT%H:%M:%S}.000Z"
        for at in utc.index
    ]
    rows += [f"sensor.solar_radiation,{w:.1f},{at:%Y-%m-%dT%H:%M:%S}.000Z" for at, w in utc.items()]
    return _save(folder / "history.csv", ["entity_id,state,last_changed", *rows])


def campbell_json(ghi, folder):
    """A Campbell logger's answer to a query in JSON."""
    fields = [
        {"name": "SlrkW_Avg", "units": "kW/m^2", "process": "Avg"},
        {"name": "AirTC_Avg", "units": "Deg C"},
    ]
    data = [
        {"time": f"{at:%Y-%m-%dT%H:%M:%S}", "no": n, "vals": [round(w / 1000, 4), 20]}
        for n, (at, w) in enumerate(ghi.items())
    ]
    return _save(
        folder / "table.json", [json.dumps({"head": {"fields": fields}, "data": data, "more": False})]
    )


# For each writer: its step, and the headers of GHI and of the air's temperature.
EXPORTS = {
    hobo: (
        "10min",
        "Solar Radiation, W/m² (LGR S/N: 100, SEN S/N: 200)",
        "Temp, °F (LGR S/N: 100, SEN S/N: 200)",
    ),
    davis_desktop: ("30min", "Solar Rad.", "Temp Out"),
    davis_cloud: ("15min", "Solar Rad", "Temp - °C"),
    ecowitt_card: ("5min", "Solar Rad.(w/m2)", "Outdoor Temperature"),
    ecowitt_cloud: ("30min", "Solar(W/m²)", "Outdoor Temperature"),
    dwd_ten_minutes: ("10min", "GS_10", None),
    dwd_hourly: ("1h", "FG_LBERG", None),
    knmi: ("1h", "Q", "T"),
    inmet: ("1h", "RADIACAO GLOBAL", "TEMPERATURA DO AR - BULBO SECO, HORARIA"),
    smhi: ("1h", "Global Irradians (svenska stationer)", None),
    zentra: ("15min", "Solar Radiation", "Air Temperature"),
    home_assistant: ("5min", "sensor.solar_radiation", "sensor.outdoor_temperature"),
    campbell_json: ("10min", "SlrkW_Avg", "AirTC_Avg"),
}
