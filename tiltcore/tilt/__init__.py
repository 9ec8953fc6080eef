"""Tilt sweeps, schedules, advice and design studies.

Private: the public API is what `tiltcore` itself exports.
"""
