"""The keys of a [[logs]] table that say where its files are fetched from."""

import re
from typing import Annotated, Any, Self

from pydantic import Field, SecretStr, StrictFloat, model_validator

from schemas.settings.fields import Name, Section, suggestion

SOURCE_SCHEMES = ("sftp", "ftp", "ftps", "http", "https", "campbell+http", "campbell+https", "weewx")
_SCHEME = re.compile(r"([A-Za-z][\w+.-]+)://")
_FINGERPRINT = re.compile(r"SHA256:[A-Za-z0-9+/]{43}=?|([0-9A-Fa-f]{2}:?){32}")


def scheme_of(text: str) -> str | None:
    """Return the lower-case word before "://", or None if `text` is no URL."""
    found = _SCHEME.match(text)
    return found[1].lower() if found else None


class SourceKeys(Section):
    """None of these changes how a file is read. A URL may hold a token, so it is kept as a secret too."""

    source: SecretStr | None = None
    password: SecretStr | None = None
    key_file: Name | None = None
    fingerprint: Name | None = None
    timeout_seconds: Annotated[StrictFloat, Field(gt=0, le=3600)] = 20.0
    max_megabytes: Annotated[StrictFloat, Field(gt=0)] = 1000.0

    # Both checks are of the whole table, because a mistake in one key is reported with its value.
    @model_validator(mode="before")
    @classmethod
    def _secrets_are_text(cls, given: Any) -> Any:
        for key in ("source", "password") if isinstance(given, dict) else ():
            if not isinstance(given.get(key), str | SecretStr | None):
                raise ValueError(f"give {key} as text in quotes")
        return given

    @model_validator(mode="after")
    def _keys_suit_the_source(self) -> Self:
        if self.source is None:
            for key in ("password", "key_file", "fingerprint"):
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} has no use without a source")
            return self
        url = self.source.get_secret_value()
        if self.fingerprint and not _FINGERPRINT.fullmatch(self.fingerprint):
            raise ValueError('give the whole fingerprint, as in "SHA256:" and 43 more characters')
        if url.startswith("${"):
            return self
        scheme = scheme_of(url)
        if scheme is None:
            raise ValueError('source must be a URL, such as "sftp://user@host/data/*.dat"')
        if scheme not in SOURCE_SCHEMES:
            raise ValueError(f'source begins with "{scheme}://"; {suggestion(scheme, list(SOURCE_SCHEMES))}')
        if self.key_file and scheme != "sftp":
            raise ValueError("key_file is only for an sftp:// source")
        if self.fingerprint and not scheme.endswith(("sftp", "ftps", "https")):
            raise ValueError(f"{scheme}:// is not encrypted, so it has no fingerprint")
        return self
