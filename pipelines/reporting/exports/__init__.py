"""The data files: CSV, SDMX and the workbook."""

from pipelines.reporting.exports.csv_files import as_csv

__all__ = ["as_csv"]
