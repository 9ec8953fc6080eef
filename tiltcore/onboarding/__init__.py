"""From a logger's files to a first station.toml.

Private: the public API is what `tiltcore` itself exports.
"""
