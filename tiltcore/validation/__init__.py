"""Learns the site model from each tilted sensor's earlier days."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.validation.site_model import update_site_model
else:
    __getattr__ = import_on_use(__name__)
