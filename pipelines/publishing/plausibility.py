"""Whether the survey's and the frame's totals are near those that are already published."""

from pipelines.common.periods import Period, Quarter
from pipelines.releases.release import Release, last_release, latest, of_kind
from pipelines.releases.revisions import TOTALS, Move
from pipelines.settings.service import Plausibility
from pipelines.stages.checking import CheckResult

PLAUSIBILITY_CHECKS = {f"plausible_{name}": name for name in TOTALS}


def check_plausibility(
    quarter: Period, found: dict[str, float], releases: list[Release], limits: Plausibility
) -> list[CheckResult]:
    """Return a result for each total, whose value is the largest relative change.

    A flash has none, since its survey and its frame are published already.
    """
    if not isinstance(quarter, Quarter):
        return []
    references = [(release, release.manifest.totals) for release in _references(quarter, releases)]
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
            if release.period == quarter and not release.withdrawal and abs(move.change) < 1e-9
        ]
        if not moves:
            message = f"Nothing to compare {TOTALS[name]}, {found[name]:,.0f}, with."
            results.append(CheckResult(check, None, True, 0.0, message, holds=True))
            continue
        release, move = max(settled or moves, key=lambda pair: abs(pair[1].change))
        limit = getattr(limits, f"max_{name}_change")
        passed = abs(move.change) <= limit
        told = str(move)
        if name == "vacancies" and release.withholds_total:  # the public may read the message
            told = f"{TOTALS[name]} moved by {'less' if passed else 'more'} than the limit"
        message = f"Since {release.label}, {told}; the limit is {limit:.0%}."
        results.append(CheckResult(check, passed, True, move.change, message, limit, holds=True))
    return results


def _references(quarter: Period, releases: list[Release]) -> list[Release]:
    """Return the quarter's last release, and the nearest earlier quarter's.

    A withdrawn release may be the very mistake that is being put right, so it serves only if
    there is nothing else.
    """
    own = last_release([each for each in releases if not each.withdrawal], quarter)
    earlier = [each for each in of_kind(latest(releases), Quarter) if each.period < quarter][-1:]
    found = [own, *earlier] if own or earlier else [last_release(releases, quarter)]
    return [release for release in found if release]
