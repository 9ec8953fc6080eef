"""SMET and its kin NEAD and iCSV, whose headers give each column a multiplier and an offset to its unit."""

import re
from dataclasses import replace

import numpy as np

from schemas.channels import WEATHER_CHANNELS
from schemas.units import find_unit, units_of
from tiltcore.logs.cells import is_number
from tiltcore.logs.layout import Layout

_SIGNATURE = re.compile(r"[#\s]*(SMET|NEAD|iCSV) \d")
# What each field holds, and its unit where the header lists none.
_FIELDS = {
    "ISWR": ("global radiation", "W/m2"),
    "ISWR_DIFF": ("diffuse radiation", "W/m2"),
    "RSWR": ("reflected radiation", "W/m2"),
    "OSWR": ("reflected radiation", "W/m2"),
    "TA": ("air temperature", "K"),
    "HS": ("snow depth", "m"),
}
_ROUNDED_WITHIN = 1e-3  # as 0.5556 is for 5/9


def with_stated_scales(layout: Layout) -> Layout:
    """Return the layout with the unit that each column is in as it stands, if the file is of this family."""
    if not _SIGNATURE.match(layout.preamble):
        return layout
    heading = "\n".join(layout.delimiter.join(row) for row in layout.above)

    def listed(keys: str, default: str) -> list[str]:
        line = re.search(rf"(?m)^[#\s]*(?:{keys}) *=([^#\n]*)", heading)
        cells = [cell.strip() for cell in line[1].strip().split(layout.delimiter)] if line else []
        return cells if len(cells) == len(layout.names) else ["?" if line else default] * len(layout.names)

    multipliers = listed("units_multiplier|scale_factor", "1")
    offsets = listed("units_offset|add_value|add_offset", "0")
    known = [_FIELDS.get(name, ("", "")) for name in layout.names]
    units = [stated or usual for stated, (_, usual) in zip(listed("units", ""), known, strict=True)]
    return replace(
        layout,
        notes=(),
        unit_row=tuple(map(_unit_as_logged, units, multipliers, offsets)),
        legends={name: legend for name, (legend, _) in zip(layout.names, known, strict=True)},
    )


def _unit_as_logged(unit: str, multiplier: str, offset: str) -> str:
    """Return the unit of numbers that are in `unit` once scaled. One that is not understood holds the file."""
    unknown = f"{multiplier} × value + {offset}"
    if not all(is_number(cell) and not re.search("[,'−]|[.].*[.]", cell) for cell in (multiplier, offset)):
        return unknown
    factor, shift = float(multiplier), float(offset)
    for channel in WEATHER_CHANNELS:
        if scaled := units_of(channel).get(find_unit(channel, unit) or ""):
            for name, one in units_of(channel).items():
                found = (factor * scaled.factor, shift * scaled.factor + scaled.offset)
                if np.allclose(found, (one.factor, one.offset), _ROUNDED_WITHIN, 1e-9):
                    return name
    return unknown if shift else unit if factor == 1 else f"{factor:g} × {unit or 'value'}"
