"""The levels of a flash's categories, which are its base quarter's where they can be."""

from pipelines.common.periods import Month
from pipelines.stages.lists import period_build


def test_a_category_that_was_redefined_since_the_base_gets_its_own_levels(project):
    def shares():
        figures = period_build(project.settings, Month(2022, 6)).table("flash_estimates")
        return figures.query("statistic == 'vacancy_share'").set_index("category")["estimate"]

    project.edit('["naive", "pmm_a", "dr"]', '["glm"]')
    project.edit('["ukrainian"]', '["occupation"]')
    of_base = project.publish("2022Q1").manifest.kept_levels["occupation"]["levels"]
    assert {level for level in shares().index if "x" not in level} == set(of_base)

    project.append("[outcomes.occupation]\ndigits = 1")
    found = shares()
    assert {len(level) for level in found.index} == {1}, found
    assert (found > 0).all()
