"""The script that tiltcore replaces, as a careful user writes it with pandas, pvlib and pvanalytics.

python benchmarks/peer.py LOG.csv OUTPUT_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from pvanalytics.quality import irradiance as qcrad

LATITUDE, LONGITUDE, ALTITUDE_M, ZONE, TILT, AZIMUTH = 47.7957, 124.4852, 170, "Etc/GMT-8", 45, 180
MODELS = ("isotropic", "klucher", "haydavies", "reindl", "perez")


def main(log: Path, output: Path) -> None:
    data = pd.read_csv(log, index_col="time", parse_dates=True).tz_localize(ZONE)
    data.index -= pd.Timedelta("30s")
    sun = pvlib.solarposition.get_solarposition(data.index, LATITUDE, LONGITUDE, ALTITUDE_M)
    zenith, azimuth = sun["apparent_zenith"], sun["azimuth"]
    normal = pvlib.irradiance.get_extra_radiation(data.index)

    passes = qcrad.check_irradiance_limits_qcrad(
        zenith, normal, data["ghi"], data["dhi"], data["dni"], "physical"
    )
    for channel, is_possible in zip(("ghi", "dhi", "dni"), passes, strict=True):
        data[channel] = data[channel].where(is_possible).clip(lower=0)
    closes, ratio_holds = qcrad.check_irradiance_consistency_qcrad(
        zenith, data["ghi"], data["dhi"], data["dni"]
    )

    air_mass = pvlib.atmosphere.get_relative_airmass(zenith)
    for model in MODELS:
        data[model] = pvlib.irradiance.get_total_irradiance(
            TILT,
            AZIMUTH,
            zenith,
            azimuth,
            data["dni"],
            data["ghi"],
            data["dhi"],
            normal,
            air_mass,
            0.2,
            model=model,
        )["poa_global"]
    hourly = data.resample("h").mean()
    data.assign(consistent=closes & ratio_holds).to_parquet(output / "minutes.parquet")
    hourly.to_parquet(output / "hourly.parquet")
    hourly.resample("D").sum().to_parquet(output / "daily.parquet")

    middles = hourly.index + pd.Timedelta("30min")
    hourly = hourly.set_axis(middles)
    sun = pvlib.solarposition.get_solarposition(middles, LATITUDE, LONGITUDE, ALTITUDE_M)
    sky = (sun["apparent_zenith"], sun["azimuth"], hourly["dni"], hourly["ghi"], hourly["dhi"])
    normal = pvlib.irradiance.get_extra_radiation(middles)
    sweep = {
        tilt: pvlib.irradiance.get_total_irradiance(tilt, AZIMUTH, *sky, normal, albedo=0.2, model="perez")[
            "poa_global"
        ]
        for tilt in np.arange(91)
    }
    print(pd.DataFrame(sweep).groupby(middles.month).sum().idxmax(axis=1).tolist())


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
