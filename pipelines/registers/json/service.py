"""The service of a register that wakat.toml describes: one JSON file, or a paged API."""

import os
import zipfile
from pathlib import Path

from pipelines.registers.json.paging import pages
from pipelines.registers.service import Calls, Download, Service
from pipelines.settings.project import Settings
from pipelines.settings.register_service import JsonFetching


class JsonService(Service):
    section = "register"
    options: JsonFetching

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.name, self.options = settings.register.name, settings.register
        self.timezone = settings.timezone

    def lacks(self) -> str | None:
        if not self.options.url:
            return "register.url"
        if self.options.token_variable and not self._token:
            return f"the environment variable {self.options.token_variable}"
        return None

    def fetch(self, feed: str, folder: Path, calls: Calls) -> Download:
        """Zip the replies as they came, with one member for each page."""
        from pipelines.registers.json.client import Client  # requests is slow to import

        client, path = Client(self, self._token, self.options, calls), folder / "offers.zip"
        with zipfile.ZipFile(path, "w") as archive:
            for page in pages(client.get, self.options, self.name, calls.say):
                # A bare ZipInfo has a fixed time, so equal replies make an equal file.
                archive.writestr(zipfile.ZipInfo(page.file), page.body, zipfile.ZIP_DEFLATED)
            return Download(path, details={"pages": len(archive.namelist())})

    @property
    def _token(self) -> str:
        return os.environ.get(self.options.token_variable or "", "").strip()


SERVICE = JsonService
