"""Whether the survey's and the frame's totals are near those that are already published."""

import pyarrow.parquet

from pipelines.common.quarters import Quarter
from pipelines.quarterly.build import QuarterBuild
from pipelines.quarterly.checks import CheckResult
from pipelines.settings.service import Plausibility
from pipelines.warehouse.releases import Release, last_release, latest
from pipelines.warehouse.revisions import TOTALS, Move, survey_totals, totals

PLAUSIBILITY_CHECKS = {f"plausible_{name}": name for name in TOTALS}


def build_totals(build: QuarterBuild) -> dict[str, float]:
    frame_size = pyarrow.parquet.read_metadata(build.path("frame")).num_rows
    return survey_totals(build.table("survey_units")) | {"frame_size": frame_size}


def check_plausibility(
    quarter: Quarter, found: dict[str, float], releases: list[Release], limits: Plausibility
) -> list[CheckResult]:
    """A result for each total. Its value is the largest relative change."""
    references = [(release, totals(release)) for release in _references(quarter, releases)]
    results = []
    for check, name in PLAUSIBILITY_CHECKS.items():
        moves = [
            (release, Move(name, before[name], found[name]))
            for release, before in references
            if before.get(name)
        ]
        # A total that is already published for this quarter needs no second acceptance.
        settled = [
            (release, move)
            for release, move in moves
            if release.quarter == quarter and not release.withdrawal and abs(move.change) < 1e-9
        ]
        if not moves:
            message = f"Nothing to compare {TOTALS[name]}, {found[name]:,.0f}, with."
            results.append(CheckResult(check, True, True, 0.0, message))
            continue
        release, move = max(settled or moves, key=lambda pair: abs(pair[1].change))
        limit = getattr(limits, f"max_{name}_change")
        message = f"Since {release.label}, {move}; the limit is {limit:.0%}."
        results.append(CheckResult(check, abs(move.change) <= limit, True, move.change, message))
    return results


def _references(quarter: Quarter, releases: list[Release]) -> list[Release]:
    """The quarter's last release, and the nearest earlier quarter's.

    A withdrawn release may be the very mistake that is being put right, so it serves only if
    there is nothing else.
    """
    own = last_release([each for each in releases if not each.withdrawal], quarter)
    earlier = [each for each in latest(releases) if each.quarter < quarter][-1:]
    found = [own, *earlier] if own or earlier else [last_release(releases, quarter)]
    return [release for release in found if release]
