"""Keeps the store in step with the logs and the settings.

Private: the public API is what `tiltcore` itself exports.
"""
