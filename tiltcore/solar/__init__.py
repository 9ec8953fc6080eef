"""Pure arrays in, arrays out: the sun, sky models and planes.

Private: the public API is what `tiltcore` itself exports.
"""
