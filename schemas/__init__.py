"""What data looks like. Import each module by its name; none is public API.

settings    station.toml (pydantic)
channels    the table of channels, with their units and limits; fill values; the names of models
units       how logs spell units
flags       the quality flags of a reading
readings    every quality rule as a named check, and the hourly frames (pandera)
findings    the kinds of finding
sql/        the store's tables, and their migrations
errors      the errors that users see
text        lists, counts and time zones as text
"""
