"""Sends each address what it has not heard. The store is never held while the network is waited for."""

from filelock import FileLock, Timeout

from schemas.errors import PassingError
from schemas.settings import Station
from tiltcore.alerts.addresses import Address, addresses_of, deliver
from tiltcore.alerts.news import Item, compare, has_fault, message_of, standing_items
from tiltcore.store.alerts import Subject, change_sent, subjects_sent
from tiltcore.store.opening import reading, writing

_TURN_WAIT_S = 120


def send_new_alerts(station: Station) -> list[str]:
    """Returns warnings. What could not be delivered is still news at the next run."""
    addresses, warnings = addresses_of(station.alerts.urls)
    if not addresses:
        return warnings
    try:
        # A lock of its own: two runs must not both send, yet neither may keep others from the store.
        with FileLock(station.folder / ".tiltcore-alerts.lock", timeout=_TURN_WAIT_S):
            with reading(station) as store:
                items = standing_items(store)
                sent = {address: subjects_sent(store, address.digest) for address in addresses}
            for address in addresses:
                warnings += _tell(station, address, items, sent[address])
    except Timeout:
        warnings.append("Warning: another run is still sending alerts. The next run sends what is left.")
    except (PassingError, OSError) as error:
        warnings.append(f"Warning: alerts could not be finished, and the next run tries again. {error}")
    return warnings


def _tell(station: Station, address: Address, items: list[Item], sent: set[Subject]) -> list[str]:
    news, told = compare(items, sent)
    warning = deliver(address, *message_of(station.name, news), is_fault=has_fault(news)) if news else None
    if not warning:
        told |= {item.subject for item in news}
    if told != sent:
        with writing(station) as store:
            change_sent(store, address.digest, sent - told, told - sent)
    return [warning] if warning else []
