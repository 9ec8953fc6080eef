"""Writes pages and charts, from the store alone."""

from typing import TYPE_CHECKING

from tiltcore.lazy import import_on_use

if TYPE_CHECKING:
    from tiltcore.report.advice_sheet import write_advice_sheets
    from tiltcore.report.archive import archive_end_day
    from tiltcore.report.design_page import write_design_page
    from tiltcore.report.fleet import FleetRow, write_fleet_page
    from tiltcore.report.report import write_report
else:
    __getattr__ = import_on_use(__name__)
