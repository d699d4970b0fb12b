"""The acceptance quarter, through `wakat run`, against independently computed results."""

import pandas as pd
import pytest


@pytest.fixture(scope="module")
def accepted(acceptance_project):
    project = acceptance_project()
    finished = project.wakat("run", "2022Q2")
    assert finished.returncode == 0, finished.stderr
    assert "DEBUG" not in finished.stderr + finished.stdout
    assert "27.29" in finished.stdout
    return project


def expected(real_data, name):
    return pd.read_csv(real_data / "2022Q2" / f"expected_{name}.csv", dtype={"regon": str})


def test_fates_units_and_estimates(accepted, real_data):
    fates = accepted.query("SELECT fate, offers FROM offer_fates")
    assert dict(fates.to_numpy()) == dict(expected(real_data, "fates").to_numpy())

    units = expected(real_data, "units").sort_values("regon", ignore_index=True)
    found = accepted.query(f"SELECT {', '.join(units.columns)} FROM cbop_units ORDER BY regon")
    pd.testing.assert_frame_equal(found, units, rtol=0, atol=1e-12)

    means = accepted.query("FROM estimates WHERE statistic = 'mean'")
    both = expected(real_data, "estimates").merge(means, on=["outcome", "estimator"], how="outer")
    assert list(both["estimate_y"]) == pytest.approx(list(both["estimate_x"]), abs=1e-6)
    assert (means[["se", "se_analytic", "se_with_v2"]] > 0).all(axis=None)


def test_categorical_covariates_give_the_reference_values(real_data, acceptance_project):
    project = acceptance_project("region + private + nace + size")
    project.append('variance = "analytic"')
    means = project.publish("2022Q2").table("estimates")
    means = means.query("outcome == 'single_shift' and statistic == 'mean'")
    found = means.set_index("estimator")["estimate"]
    reference = pd.read_csv(real_data / "reference_values.csv").query("data == 'real'")
    reference = reference.set_index("case")["estimate"]
    shared = ["glm", "pmm_b", "ipw_mle", "ipw_gee"]
    assert list(found[shared]) == pytest.approx(list(reference[shared]), abs=1e-6)
