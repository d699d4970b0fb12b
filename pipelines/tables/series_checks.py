"""Checks that a quarter continues the series in its classification and its register."""

from itertools import dropwhile

import pandas as pd

from pipelines.settings.breaks import NACE
from pipelines.tables.stage import Build, Check, Finding, not_checked

_FEWEST_TO_JUDGE = 10  # employers
_MOVED_SECTIONS = list("KLMNOPQRSTU")  # Rev. 2.1 gives each of these sections the next letter


def nace_version(build: Build) -> Finding:
    """The frame's activity codes are of the version of NACE that [classifications] declares."""
    samples = [build.table(name) for name in ("survey_units", "cbop_units")]
    if any(NACE not in sample for sample in samples):
        return not_checked("No covariate or domain is named nace.")
    employers = pd.concat(samples).dropna(subset=NACE).drop_duplicates("regon").set_index("regon")
    declared = build.settings.classifications.nace_in(build.period)
    signs = _own_signs(employers) + _signs_of_moves(employers[NACE].astype("str"), build)
    if not signs:
        return not_checked("Nothing in the codes tells NACE Rev. 2 from Rev. 2.1.")
    against = [sign for version, sign in signs if version != declared]
    if not against:
        return Finding(True, 0, f"The codes fit NACE Rev. {declared}: {signs[0][1]}.")
    return Finding(
        False,
        len(against),
        f"{build.files['frame'].name}, column '{NACE}': the codes are not those of NACE Rev. "
        f"{declared}, since {against[0]}. Set the version and its first quarter in "
        "classifications.nace.",
    )


def _own_signs(employers: pd.DataFrame) -> list[tuple[str, str]]:
    """Return what the codes show by themselves, each with the version that it points to."""
    codes, signs = employers[NACE].astype("str"), []
    if codes.str.match(r"V(\b|99)").any():
        signs.append(("2.1", "there is a section V"))
    if codes.str.match(r"K\W?6[1-3]|L\W?6[4-6]|R\W?8[6-8]").any():
        signs.append(("2.1", "divisions have the sections of Rev. 2.1"))
    if codes.str.match(r"G?\W?45|J\W?6[1-3]|K\W?6[4-6]|Q\W?8[6-8]").any():
        signs.append(("2", "divisions are those of Rev. 2"))
    if "private" in employers and pd.api.types.is_numeric_dtype(employers["private"]):
        # Public administration is section O in Rev. 2, and section P in Rev. 2.1.
        private = employers["private"].groupby(codes).agg(["mean", "size"])
        private = private["mean"][private["size"] >= _FEWEST_TO_JUDGE]
        if private.get("O", 1) < 0.05:
            signs.append(("2", "section O is public"))
        elif private.get("O", 0) > 0.5 and private.get("P", 1) < 0.05:
            signs.append(("2.1", "section O is mostly private and section P public"))
    return signs


def _signs_of_moves(codes: pd.Series, build: Build) -> list[tuple[str, str]]:
    """Return what the employers that the last published quarter had too have done since."""
    if not build.earlier:
        return []
    last = build.earlier[-1]
    before = pd.concat(map(last.table, ("survey_units", "cbop_units"))).drop_duplicates("regon")
    if NACE not in before:
        return []
    pairs = pd.DataFrame({"now": codes, "then": before.set_index("regon")[NACE].astype("str")})
    letters = pairs.dropna().map(lambda code: code[:1])
    letters = letters[letters.isin(_MOVED_SECTIONS).any(axis=1)]
    if len(letters) < _FEWEST_TO_JUDGE:
        return []
    steps = letters["now"].map(ord) - letters["then"].map(ord)
    unchanged = build.settings.classifications.nace_in(last.period)
    for step, version, did in ((1, "2.1", "moved on"), (-1, "2", "moved back"), (0, unchanged, "")):
        if (moved := int((steps == step).sum())) > len(steps) / 2:
            what = f"have {did} one letter" if step else "have kept their section"
            sign = f"{moved:,} of {len(steps):,} employers from section K on {what}"
            return [(version, f"{sign} since {last.period}")]
    return []


def register_drift(build: Build) -> Finding:
    """Over a year, the register has grown or shrunk about as much as the survey's vacancies."""
    year = [each for each in build.earlier if each.period >= build.period.year_earlier]
    # The message gives the growth since the base, so the base's total must be public.
    year = list(dropwhile(lambda each: each.withholds_total, year))
    units = build.table("survey_units")
    stock = float((units["weight"] * units["vacancies"]).sum())
    if not year or not stock or not (before := year[0].manifest.totals.get("vacancies")):
        return not_checked("There is no quarter of the past year to compare with.")
    base, limit = year[0], build.settings.checks.max_register_drift
    now, then = build.table("cleaned_offers", "offer_fates"), base.table("offer_fates")
    growth = {name: now[name].sum() / max(then[name].sum(), 1) for name in ("offers", "vacancies")}
    drifts = {name: each / (stock / before) - 1 for name, each in growth.items()}
    worst = max(drifts, key=lambda name: abs(drifts[name]))
    return Finding(
        abs(drifts[worst]) <= limit,
        drifts[worst],
        f"Since {base.period}, the register's {worst} have moved by {growth[worst] - 1:+.0%} and "
        f"the survey's vacancies by {stock / before - 1:+.0%}, a drift of {drifts[worst]:+.0%}. "
        "If what the register covers has changed, declare it under [[breaks]].",
        limit,
    )


CHECKS = (Check(nace_version, holds=True), Check(register_drift))
