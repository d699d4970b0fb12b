"""The [analysis] table of wakat.toml: what analysts get beside the published figures."""

from typing import Annotated

from pydantic import Field, field_validator

from estimation.options import OneOrMore, Options


class Analysis(Options):
    fields: OneOrMore[str] = ()  # of an offer, as further columns of weighted_offers
    # Each one adds four bytes an offer to the database. With 0 there is no weighted_offers.
    replicates: Annotated[int, Field(ge=0, le=1_000)] = 200

    @field_validator("replicates")
    @classmethod
    def _refuse_one(cls, value: int) -> int:
        if value == 1:
            raise ValueError("one replicate gives no standard error; ask for more, or for 0")
        return value
