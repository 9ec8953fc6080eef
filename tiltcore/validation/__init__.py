"""Scores, findings and the site model.

Private: the public API is what `tiltcore` itself exports.
"""
