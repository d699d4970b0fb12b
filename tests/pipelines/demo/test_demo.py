import numpy as np
import pandas as pd
import pytest

from pipelines.common.errors import SettingsError
from pipelines.demo import population
from pipelines.demo.project import SEED, prepare_demo
from pipelines.demo.simulations import readable_summary, simulate


def test_the_population_has_the_papers_scale():
    rng = np.random.default_rng(1)
    frame = population.make_frame(rng)
    luck = population.Luck.draw(rng, len(frame))
    employers = population.hiring(frame, luck, 0)
    survey = population.surveyed(employers, luck)
    assert (employers["vacancies"] > 0).sum() == pytest.approx(40_000, rel=0.05)
    assert (survey["vacancies"] > 0).sum() == pytest.approx(7_000, rel=0.05)
    assert len(population.in_cbop(employers, luck)) == pytest.approx(8_500, rel=0.05)
    assert survey["weight"].sum() == pytest.approx(len(frame))


def test_cleaning_gives_back_the_employers_that_advertised(project):
    rng = np.random.default_rng(SEED)
    frame = population.with_identifiers(population.make_frame(rng, 6_000), rng)
    luck = population.Luck.draw(rng, len(frame))
    columns = ["regon", "vacancies", "ukrainian"]
    advertised = population.in_cbop(population.hiring(frame, luck, 0), luck)[columns]
    build = project.build("2022Q1")
    pd.testing.assert_frame_equal(
        build.table("cbop_units")[columns], advertised.sort_values("regon", ignore_index=True)
    )
    fates = build.table("cleaned_offers", "offer_fates").set_index("fate")["offers"]
    assert list(fates[["outdated", "no_identifier"]] / fates.sum()) == pytest.approx(
        [0.17, 0.24], abs=0.005
    )


def test_the_demo_leaves_a_real_project_alone(tmp_path):
    (tmp_path / "wakat.toml").write_text('warehouse = "real"')
    with pytest.raises(SettingsError, match="real project"):
        prepare_demo(tmp_path, print)
    assert [path.name for path in tmp_path.iterdir()] == ["wakat.toml"]


def test_a_study_is_saved_beside_the_papers_figures(tmp_path):
    done = []
    summary = simulate("positivity", tmp_path, runs=2, seed=0, workers=1, progress=done.append)
    assert done == [2]
    assert pd.read_csv(tmp_path / "positivity.csv")["paper_sd"].notna().all()
    assert readable_summary(summary)["coverage %"][0].endswith("[97.0]")
