import io
import json
import zipfile

import pytest


@pytest.fixture(scope="session")
def zipped():
    """A zip of members, each given as bytes or as what to write as JSON."""

    def make(members, compression=zipfile.ZIP_DEFLATED):
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            for name, member in members.items():
                data = member if isinstance(member, bytes) else json.dumps(member)
                archive.writestr(zipfile.ZipInfo(name), data, compression)
        return content.getvalue()

    return make
