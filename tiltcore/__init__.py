"""tiltcore."""
