"""The [flash] table of wakat.toml: the provisional figures of each month's end."""

from estimation.options import Options


class Flash(Options):
    enabled: bool = False  # for the service; `wakat flash` needs no setting
