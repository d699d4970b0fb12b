"""The [flash] table of wakat.toml: the provisional figures of each month's end."""

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from estimation.options import Options


class Flash(Options):
    enabled: bool = False  # for the service; `wakat flash` needs no setting
    # The standard deviation of a quarter's drift, until past flashes can tell it: in a share of
    # one half, or as a fraction of a number.
    default_drift: PositiveFloat = 0.02
    min_past_flashes: PositiveInt = 4
    old_base_months: PositiveInt = 6  # an older base gets a caveat
    max_base_months: PositiveInt = 12  # and one older than this is refused
    max_register_change: NonNegativeFloat = 0.25  # in linked employers or places, since the base
