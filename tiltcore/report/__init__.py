"""Pages and charts.

Private: the public API is what `tiltcore` itself exports.
"""
