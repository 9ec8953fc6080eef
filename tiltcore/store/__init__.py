"""The station's DuckDB file. No other package imports DuckDB.

Private: the public API is what `tiltcore` itself exports.
"""
