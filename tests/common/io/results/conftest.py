import csv
import json

import pytest

STEP = """

class Weigh:
    def __init__(self, density):
        self.density = density

    def depends_on(self, source):
        age = source.root / "age.txt"
        return {"age": age.read_text() if age.is_file() else None}

    def __call__(self, result):
        if not self.density:
            return result
        grams = self.density * result.volumes[300]
        files = {"weight.txt": str(grams), f"export/{result.source.stem}/weight.txt": str(grams)}
        return result.adding(files=files, columns={"grams": grams, **self.depends_on(result.source)})


class Total:
    def __call__(self, cohort):
        cohort.files["total.txt"] = str(sum(row.read_record()["columns"].get("grams", 0) for row in cohort.results))
"""


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def rows(out):
    def read(*columns, folder=out):
        with (folder / "desc-toycuts_cohort.tsv").open() as file:
            return {row["scan"]: [row[name] for name in columns] for row in csv.DictReader(file, delimiter="\t")}

    return read


@pytest.fixture
def weighing(toy):
    """The toy bundle with a measuring step, which has a setting and reads a file, and a cohort step."""
    with (toy / "scripts/__init__.py").open("a") as scripts:
        scripts.write(STEP)
    config = json.loads((toy / "configs/inference.json").read_text())
    config |= {"density": 2, "measuring": [{"_target_": "scripts.Weigh", "density": "@density"}]}
    config |= {"cohort": [{"_target_": "scripts.Total"}]}
    config["evaluator"] |= {"measuring": "@measuring", "cohort": "@cohort"}
    (toy / "configs/inference.json").write_text(json.dumps(config))
    return toy
