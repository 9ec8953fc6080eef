"""Commands that measure tiltcore, and write the figures in docs/. They need the real data in ../shared."""
