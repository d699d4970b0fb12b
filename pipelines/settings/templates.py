"""The commented wakat.toml of a new project, for the usual register or for a preset."""

import re
from importlib import resources

from estimation.errors import suggest
from pipelines.common.errors import SettingsError
from pipelines.settings.register import DEFAULT_KIND

# The template's tables whose keys or examples are those of the usual register and its country.
_REPLACED = re.compile(rf"(# )?\[({DEFAULT_KIND}|cleaning|country|analysis|outcomes\.\w+)\]")
_TABLE_START = re.compile(r"^(?=(?:# )?\[)", re.M)


def template_text(register: str = DEFAULT_KIND) -> str:
    """Return the template. A preset's tables take the place of those about the usual register."""
    text = (resources.files(__package__) / "template.toml").read_text("utf-8")
    if register == DEFAULT_KIND:
        return text
    folder = resources.files("pipelines") / "registers" / "presets"
    presets = {each.name.removesuffix(".toml"): each for each in folder.iterdir()}
    if register not in presets:
        hint = suggest(register, [DEFAULT_KIND, *sorted(presets)])
        raise SettingsError(f"There is no preset for the register '{register}'. {hint}")
    head, *tables = _TABLE_START.split(text)
    kept = "".join(table for table in tables if not _REPLACED.match(table))
    default = '# outcomes = ["occupation"]       # without this key, those that the register allows'
    kept = re.sub(r"(?m)^outcomes = .*", default, kept)
    return head + presets[register].read_text("utf-8") + "\n" + kept
