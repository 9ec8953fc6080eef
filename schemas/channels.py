"""The glossary: channels, models and sky classes, by their public names."""

HORIZONTAL_CHANNELS = ("ghi", "dni", "dhi", "bhi")
WEATHER_CHANNELS = ("temp_air", "snow_depth")

PUBLISHED_MODELS = (
    "coupled",
    "coupled-clearness",
    "koronakis",
    "perez",
    "ma-iqbal",
    "muneer",
    "hay",
    "isotropic",
)
SITE_MODEL = "site"
SKY_CLASSES = ("overcast", "cloudy", "partly-cloudy", "clear")
