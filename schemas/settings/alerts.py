"""The [alerts] table."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field, SecretStr, StrictFloat, model_validator

from schemas.settings.fields import Section, as_list


class Alerts(Section):
    """The [alerts] table. URLs hold secrets, so they stay out of every repr and error message."""

    urls: Annotated[tuple[str, ...], BeforeValidator(as_list), Field(repr=False)] = ()
    heartbeat_url: SecretStr | None = None
    stale_after_minutes: Annotated[StrictFloat, Field(gt=0)] = 60.0
    max_daily_error_pct: Annotated[StrictFloat, Field(gt=0)] = 5.0

    # A check of the whole table, because a mistake in one key is reported with its value.
    @model_validator(mode="before")
    @classmethod
    def _heartbeat_is_a_web_address(cls, given: Any) -> Any:
        url = given.get("heartbeat_url") if isinstance(given, dict) else None
        if url is not None and not (
            isinstance(url, str) and url.lower().startswith(("http://", "https://", "${"))
        ):
            raise ValueError('give heartbeat_url as one address that begins with "https://" or "http://"')
        return given
