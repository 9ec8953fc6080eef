"""The keys of a [[logs]] table that say where its files are fetched from."""

from schemas.settings.fields import Section


class SourceKeys(Section):
    """None of these changes how a file is read."""
