"""What several of these tests do to a project's files, and the installing of an old DuckDB."""

import os
import subprocess
import sys

import pandas as pd


def rewrite(path, change):
    change(pd.read_csv(path, dtype=str)).to_csv(path, index=False)


def rewrite_survey(project, change):
    rewrite(project.folder / "synthetic/2022Q1/survey.csv", change)


def scale_weights(project, factor, quarter="2022Q1"):
    """Returns the stock of vacancies, before and after."""
    survey = pd.read_csv(path := project.folder / f"synthetic/{quarter}/survey.csv", dtype=str)
    weights = survey["weight"].astype(float)
    survey.assign(weight=factor * weights).to_csv(path, index=False)
    stock = (weights * survey["vacancies"].astype(float)).sum()
    return f"{stock:,.0f}", f"{factor * stock:,.0f}"


def flip_a_bit(path):
    """The file's times stay as they were, as they would in decay."""
    status, content = path.stat(), bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def install_duckdb(version, folder):
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--only-binary", ":all:"]
    subprocess.run([*pip, "--target", folder, f"duckdb=={version}.*"], check=True)
