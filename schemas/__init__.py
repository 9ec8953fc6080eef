"""What data looks like: station settings, frames and tables.

Private: the public API is what `tiltcore` itself exports.
"""
