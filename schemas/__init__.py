"""What data looks like. Import each module by its name; none is public API.

settings    station.toml (pydantic)
channels    the table of channels with their units and limits; fill values; the names of models
units       how headers spell those units
readings    the quality rules, as named checks (pandera)
flags       the quality flags of a reading
frames      the frames that pass between stages (pandera)
sql/        the store's tables
errors      the errors that users see
text, zones wording and time zones, as messages and settings spell them
"""
