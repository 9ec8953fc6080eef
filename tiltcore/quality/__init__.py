"""From samples to readings on intervals, each with its flags.

Private: the public API is what `tiltcore` itself exports.
"""
