"""Reading a TOML file as people save it, within limits."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pipelines.common import limits
from pipelines.common.encodings import decode
from pipelines.common.errors import InputError, SettingsError


def read_toml(path: Path) -> dict[str, Any]:
    if path.stat().st_size > limits.SETTINGS_BYTES:
        raise SettingsError(
            f"{path} is above the limit of {limits.SETTINGS_BYTES // limits.MIB} MiB."
        )
    try:
        text = re.sub(r"\r\n?", "\n", decode(path))
        content = tomllib.loads(text)
        if _depth(content) > limits.SETTINGS_DEPTH:
            raise RecursionError
        return content
    except RecursionError:
        raise SettingsError(
            f"{path} nests deeper than the limit of {limits.SETTINGS_DEPTH}."
        ) from None
    except tomllib.TOMLDecodeError as error:
        hint = " Use straight quotes." if re.search("[“”„]", text) else ""
        hint += " Write paths with /, not \\." if "\\" in text else ""
        raise SettingsError(f"{path} is not valid TOML: {error}.{hint}") from None
    except InputError as error:
        raise SettingsError(str(error)) from None


def _depth(value: Any) -> int:
    inner = list(value.values()) if isinstance(value, dict) else value
    return 1 + max(map(_depth, inner), default=0) if isinstance(inner, list) else 0
