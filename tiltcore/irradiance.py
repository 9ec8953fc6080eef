"""Irradiance on a tilted plane, by the coupled model and by the published models that it is compared with.

Names, units and results follow `pvlib.irradiance`. This module needs no station, and nothing from `schemas`.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tiltcore.arrays import Floats
from tiltcore.solar import SINGLE_MODELS, SWITCHES, PlaneIrradiance, Sky, Sun

__all__ = ["MODELS", "get_total_irradiance"]

MODELS = (*SWITCHES, *SINGLE_MODELS)

_RANGES = {
    "surface_tilt": (-90, 180, "degrees"),
    "solar_zenith": (0, 180, "degrees"),
    "dni_extra": (1000, 2000, "W/m², about 1367"),
    "albedo": (0, 1, "as a fraction"),
}


def get_total_irradiance(
    surface_tilt: ArrayLike,
    surface_azimuth: ArrayLike,
    solar_zenith: ArrayLike,
    solar_azimuth: ArrayLike,
    dni: ArrayLike,
    ghi: ArrayLike,
    dhi: ArrayLike,
    dni_extra: ArrayLike,
    *,
    albedo: ArrayLike = 0.2,
    model: str = "coupled",
) -> pd.DataFrame | dict[str, Any]:
    """Return the total irradiance on a plane, and its beam, sky diffuse and ground-reflected parts.

    Parameters
    ----------
    surface_tilt : numeric
        The plane's tilt β from the horizontal. A negative tilt leans the other way. [°]
    surface_azimuth : numeric
        The direction that the plane faces, clockwise from north. [°]
    solar_zenith : numeric
        Apparent zenith z of the sun. [°]
    solar_azimuth : numeric
        Azimuth of the sun, clockwise from north. [°]
    dni, ghi, dhi : numeric
        Direct normal, global horizontal and diffuse horizontal irradiance. Negative values count as 0. [W/m²]
    dni_extra : numeric
        Extraterrestrial normal irradiance I0. [W/m²]
    albedo : numeric, default 0.2
        Reflectance of the ground, from 0 to 1.
    model : str, default "coupled"
        The model of sky diffuse irradiance: one of `MODELS`.

    Returns
    -------
    DataFrame or dict
        ``poa_global``, ``poa_direct``, ``poa_diffuse``, ``poa_sky_diffuse`` and ``poa_ground_diffuse``. A DataFrame
        if any argument is a Series, else a dict of arrays, or of floats. A part is NaN where an input that it
        depends on is NaN. [W/m²]

    Raises
    ------
    TypeError
        If an argument is not a number, or an array or Series of numbers.
    ValueError
        If the model is unknown, a value is out of range, or the arguments differ in shape or in index.

    Notes
    -----
    With θ the angle of incidence, and Rd the model's ratio of sky diffuse irradiance on the plane to DHI::

        poa_global = DNI·max(0, cos θ) + DHI·Rd + albedo·GHI·(1 − cos β)/2

        V = (1 + cos β)/2       Rb = max(0, cos θ)/max(0.087, cos z)
        F = DNI/I0              kt = GHI/(I0·max(0.087, cos z))             both kept within 0..1
        T(N) = V + N·(sin β − β·cos β − π·sin²(β/2))

        isotropic   Rd = V
        koronakis   Rd = (2 + cos β)/3
        hay         Rd = F·Rb + (1 − F)·V
        ma-iqbal    Rd = kt·Rb + (1 − kt)·V
        perez       Rd = (1 − F1)·V + F1·Rb + F2·sin β, with the all-sites coefficients of [2]
        muneer      Rd = T(0.25227) in shade, T(0.16816) where DNI·cos z < 0.05·GHI,
                    and else T(−0.22426)·(1 − F) + F·Rb

    ``coupled`` [1] chooses by Kt = DNI/1367: koronakis up to 0.2, perez up to 0.5, ma-iqbal up to 0.7, and muneer
    above. ``coupled-clearness`` makes the same choice by kt. The koronakis, ma-iqbal and muneer forms are those
    of [3].

    ``isotropic``, ``hay`` and ``perez`` equal pvlib's ``isotropic``, ``haydavies`` and ``perez`` for z < 85°. Nearer
    the horizon Rb stays bounded, and with the sun below it there is no beam.

    References
    ----------
    .. [1] Wang, Wang, Zhang, Shen and Huang (2024). Optimization of solar collector tilt angle based on coupled
       radiation model. Renewable Energy Resources (可再生能源) 42(7).
    .. [2] Perez, Ineichen, Seals, Michalsky and Stewart (1990). Modeling daylight availability and irradiance
       components from direct and global irradiance. Solar Energy 44(5), 271-289.
    .. [3] Yang (2016). Solar radiation on inclined surfaces: corrections and benchmarks. Solar Energy 136, 288-302.

    Examples
    --------
    >>> poa = get_total_irradiance(60, 180, 60, 180, dni=620.2, ghi=410.1, dhi=100, dni_extra=1367, model="ma-iqbal")
    >>> round(poa["poa_sky_diffuse"], 1), round(poa["poa_global"], 1)
    (150.0, 790.7)
    """
    if model not in MODELS:
        raise ValueError(f"model = {model!r} is unknown; use one of {', '.join(MODELS)}.")
    given = {
        "surface_tilt": surface_tilt,
        "surface_azimuth": surface_azimuth,
        "solar_zenith": solar_zenith,
        "solar_azimuth": solar_azimuth,
        "dni": dni,
        "ghi": ghi,
        "dhi": dhi,
        "dni_extra": dni_extra,
        "albedo": albedo,
    }
    arrays = {name: _as_floats(name, value) for name, value in given.items()}
    index, shape = _shared_index(given), _shared_shape(arrays)
    flat = {name: np.broadcast_to(array, shape).ravel() for name, array in arrays.items()}

    sun = Sun.from_angles(flat["solar_zenith"], flat["solar_azimuth"], flat["dni_extra"])
    sky = Sky(sun, *(np.maximum(flat[name], 0) for name in ("ghi", "dni", "dhi")))
    plane = PlaneIrradiance(sky, flat["surface_tilt"], flat["surface_azimuth"], flat["albedo"])
    parts = {
        "poa_global": plane.total(model),
        "poa_direct": plane.beam,
        "poa_diffuse": plane.diffuse(model) + plane.ground,
        "poa_sky_diffuse": plane.diffuse(model),
        "poa_ground_diffuse": plane.ground,
    }
    if index is None:
        return {name: part.reshape(shape) if shape else part.item() for name, part in parts.items()}
    if shape != (len(index),):
        raise ValueError(
            f"The arguments have the shape {shape}, which does not fit a Series of {len(index)}."
        )
    return pd.DataFrame(parts, index)


def _as_floats(name: str, value: object) -> Floats:
    if isinstance(value, pd.Series) and value.dtype.kind in "iuf":
        value = value.to_numpy(float, na_value=np.nan)
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or isinstance(value, pd.DataFrame):
        kind = type(value).__name__ + (f" of {array.dtype}" if array.ndim else "")
        raise TypeError(f"{name} must be a number, or an array or Series of numbers, not {kind}.")
    if name in _RANGES:
        lowest, highest, unit = _RANGES[name]
        if len(outside := array[(array < lowest) | (array > highest)]):
            raise ValueError(f"{name} = {outside[0]:g} is out of range; give {lowest} to {highest} ({unit}).")
    return np.where(np.isinf(array), np.nan, array).astype(float)


def _shared_index(arguments: dict[str, ArrayLike]) -> "pd.Index[Any] | None":
    indexes = [(name, value.index) for name, value in arguments.items() if isinstance(value, pd.Series)]
    for name, index in indexes[1:]:
        if len(index) != len(indexes[0][1]) or not (
            index.equals(indexes[0][1]) or (index == indexes[0][1]).all()
        ):
            raise ValueError(
                f"{name} and {indexes[0][0]} have different indexes. Align them, or pass arrays with .to_numpy()."
            )
    return indexes[0][1] if indexes else None


def _shared_shape(arrays: dict[str, Floats]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items() if array.ndim)
        raise ValueError(f"The arguments' shapes do not fit together: {shapes}.") from None
