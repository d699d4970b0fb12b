"""The manual's recipes for a table and a caveat, followed in a copy of the source."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
ASK = """
from estimation import quality, with_caveats
from pipelines.orchestration.definitions import defs
from pipelines.warehouse.dictionary import data_dictionary

assert "## routes" in data_dictionary()
graph = defs.resolve_asset_graph()
assert "routes" in {key.path[-1] for key in graph.get_all_asset_keys()}
assert "several_routes" in {key.name for key in graph.asset_check_keys}
assert quality(with_caveats([""], {"novel": [True]})[0]) == "caution"
"""


def insert(path, after, text):
    source = path.read_text()
    assert after in source
    path.write_text(source.replace(after, after + text, 1))


@pytest.mark.slow
def test_a_table_is_one_module_and_a_line_and_a_caveat_two_entries(project, tmp_path):
    code = tmp_path / "code"
    for package in ("estimation", "pipelines"):
        shutil.copytree(ROOT / package, code / package)
    (module,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S
    )
    (code / "pipelines/tables/routes.py").write_text(module)
    lists = code / "pipelines/stages/lists.py"
    insert(
        lists, "from pipelines.tables.stage import Stage\n", "from pipelines.tables import routes\n"
    )
    insert(lists, "    *figures.STAGES,\n", "    *routes.STAGES,\n")
    entry = '    "novel": Caveat("caution", "It is new."),\n'
    insert(code / "estimation/judging/caveats.py", "CAVEATS: dict[str, Caveat] = {\n", entry)
    insert(
        code / "pipelines/reporting/text/glossary.py",
        '"the interval may be too narrow"): "',
        "novel ",
    )

    own = os.environ | {"PYTHONPATH": str(code), "WAKAT_CONFIG": str(project.config)}
    for command in (project.command("run", "2022Q1"), [sys.executable, "-c", ASK]):
        subprocess.run(command, cwd=code, env=own, check=True)
    linked = project.query("FROM offer_fates WHERE fate = 'linked'")["offers"].item()
    assert project.query("FROM routes")["offers"].sum() == linked
    assert pd.read_csv(project.warehouse / "reports/2022Q1/routes.csv")["offers"].sum() == linked
    assert project.query("FROM checks WHERE name = 'several_routes'")["passed"].item()
