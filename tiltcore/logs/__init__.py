"""From a log file's bytes to stamped samples.

Private: the public API is what `tiltcore` itself exports.
"""
