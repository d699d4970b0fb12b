"""The manifest of a release: what it was made from, how, when and by whom."""

import hashlib
from datetime import UTC, date, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, PlainSerializer

from pipelines.common.files import FORMAT

# A moment is written with its zone, and held in UTC without one, as the database holds it.
Moment = Annotated[
    datetime,
    AfterValidator(lambda moment: moment.replace(tzinfo=None)),
    PlainSerializer(
        lambda moment: moment.replace(tzinfo=UTC).isoformat(timespec="milliseconds"),
        when_used="json",
    ),
]


def now_in_utc() -> datetime:
    moment = datetime.now(UTC)
    return moment.replace(microsecond=moment.microsecond // 1000 * 1000, tzinfo=None)


class Record(BaseModel):
    """A JSON file of the warehouse."""

    model_config = ConfigDict(frozen=True)


class Withdrawal(Record):
    at: Moment
    by: str
    reason: str
    # Each period's last release at that moment tells what came before, even if a clock is wrong.
    after: dict[str, int] | None = None


class Basis(Record):
    """What a release's tables were computed from."""

    fingerprint: str  # of all its stages
    sources: dict[str, str]  # the checksum of the snapshot and of each input file
    settings: str  # those that affect figures, as JSON
    code_version: str
    packages: str

    @property
    def settings_sha256(self) -> str:
        return hashlib.sha256(self.settings.encode()).hexdigest()


class Meaning(Record):
    """What readers are told beside the tables. Equal tables with another meaning are a revision."""

    synthetic: bool
    snapshot_date: date | None
    snapshot_offset_days: int | None
    confidence: float
    variance: str
    headline: str
    outcomes: dict[str, str | None]  # each one's label
    outcome_kinds: dict[str, Literal["condition", "category", "number"]]


class Manifest(Basis, Meaning):
    format: int = FORMAT
    version: int = 3  # of the manifest itself; `older` brings earlier ones up to it
    period: str
    release: int
    snapshot_source: str
    snapshot_path: str
    seed: int
    replicate_key: list[int] | None  # releases with the same key share their bootstrap draws
    kept_levels: dict[str, dict[str, Any]]  # of each category, with the rule that chose them
    units_in_both: int
    offers: int
    source_fields: list[str]
    contract_types: list[str]
    totals: dict[str, float]  # those whose plausibility is checked
    # Each stage's context and facts, so that the figures can be computed again from the release.
    contexts: dict[str, Any] = {}
    stage_facts: dict[str, dict[str, Any]] = {}
    published_at: Moment  # for a draft, when it was made
    published_by: str | None = None
    reason: str | None = None  # why it was revised, or why it is plausible
    implausible: list[str] = []  # the findings of failed checks that hold a release
    draft: bool = False
    draft_id: str | None = None
    drafted_by: str | None = None
    drafted_at: Moment | None = None
