"""The reports of the shipped studies: tables and figures from a folder of runs."""

from sorilab.apps.studies.study import Study, write_report

__all__ = ["Study", "write_report"]
