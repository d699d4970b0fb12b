"""The [analysis] table of wakat.toml: what analysts get beside the published figures."""

from estimation.options import OneOrMore, Options


class Analysis(Options):
    fields: OneOrMore[str] = ()  # of an offer, as further columns of weighted_offers
