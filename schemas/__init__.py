"""What data looks like. Import each module by its name; none is public API.

settings    station.toml (pydantic)
channels    the channels and the models, by their public names
units       the units that a log may use
flags       the quality flags of a reading
frames      the frames that pass between stages (pandera)
sql/        the store's tables
errors      the errors that users see
text, zones wording and time zones, as messages and settings spell them
"""
