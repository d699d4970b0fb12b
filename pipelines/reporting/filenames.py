"""The names of what a period's folder holds."""

from pipelines.common.periods import Period

INDEX = "index.html"  # one folder up
REPORT = "report.html"
FLASH_DATA = "flash_estimates.csv"
SDMX_DATA = "sdmx.csv"
SDMX_WITHDRAWN = "sdmx_withdrawn.csv"  # one folder up
SDMX_STRUCTURE = "sdmx_structure.xml"


def bulletin_name(language: str) -> str:
    return f"bulletin.{language}.html"


def small_areas_name(language: str) -> str:
    return f"areas.{language}.html"


def workbook_name(quarter: Period, language: str = "en") -> str:
    """Name a workbook. The English one is always written, and has no language in its name."""
    return f"wakat_{quarter}.xlsx" if language == "en" else f"wakat_{quarter}.{language}.xlsx"
