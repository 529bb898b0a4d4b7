"""The examples in the README and the manual run, and every shipped experiment is valid."""

import json
import re
import shutil
from pathlib import Path

import pytest

import penny_locc as locc
from penny_locc.studies.experiment import read_experiment

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The column in bold, and the saved protocol, of each row in the table of records.
RECORDS = re.findall(
    r"\| \*\*([\d., ]+)\*\* \|.*\(\.\./experiments/(\S+\.json)\)",
    (ROOT / "docs" / "benchmarks.md").read_text("utf-8"),
)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    for folder in ("networks", "experiments"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    names = {}
    for example in EXAMPLE.findall(page.read_text("utf-8")):
        exec(compile(example, str(page), "exec"), names)
    assert names["locc"] is locc


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", EXAMPLE.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_generated_reference_has_every_public_name():
    entries = re.findall(r"^::: penny_locc\.(\S+)", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.M)
    assert set(locc.__all__) <= {part for entry in entries for part in entry.split(".")}


def test_the_overview_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [
        name for name in locc.__all__ if not re.search(rf"`{name}\b", reference) or not getattr(locc, name)
    ] == []


@pytest.mark.parametrize("path", sorted((ROOT / "experiments").glob("*.yaml")), ids=lambda path: path.stem)
def test_each_shipped_experiment_reads(path):
    assert read_experiment(path).jobs


@pytest.mark.parametrize(("ours", "file"), RECORDS, ids=[file for _, file in RECORDS])
def test_each_record_scores_as_the_table_says(ours, file):
    score = locc.evaluate(locc.Protocol.load(ROOT / "experiments" / file))
    assert ours in (f"{score.value:.6f}, {score.success_probability:.4f}", f"{score.value:.6f}")


def test_every_saved_record_is_in_the_table():
    saved = {f"records/{path.name}" for path in (ROOT / "experiments" / "records").iterdir()}
    assert saved | {"six_copies.json"} == {file for _, file in RECORDS}


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_each_notebook_is_saved_with_its_pictures_and_no_error(path):
    cells = [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    assert "error" not in {output["output_type"] for output in outputs}
    assert sum("image/png" in json.dumps(output) for output in outputs) >= 3
