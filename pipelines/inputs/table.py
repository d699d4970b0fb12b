"""The former names of what `input_file` and `meanings` now hold, until no module imports them."""

from pipelines.inputs.input_file import InputFile as Table
from pipelines.inputs.meanings import inferred, may_be_codes, refuse_other_spellings

__all__ = ["Table", "inferred", "may_be_codes", "refuse_other_spellings"]
