import json

import numpy as np
import pytest
from support import ROOT, finish, start_python

pytestmark = pytest.mark.slow


def test_every_experiment_runs_in_quick_mode(tmp_path):
    finish(start_python(ROOT / "experiments/run_all.py", "--quick", "--seed", 1, "--out", tmp_path))
    scripts = {path.stem for path in (ROOT / "experiments").glob("*.py")} - {"common", "run_all"}
    assert {path.stem for path in tmp_path.glob("*.png")} == scripts
    numbers = {name: json.loads((tmp_path / f"{name}.json").read_text()) for name in scripts}

    assert numbers["single_constraint"]["c2/c1 = 0.2"]["runs"] == pytest.approx(
        [1 / 8] * 5, rel=0.08
    )
    assert np.abs(numbers["published_parameters"]["linexp-bulk"]["z"]).max() < 5
    assert np.abs(list(numbers["interacting_constraints"]["z"].values())).max() < 5
    schemes = {k: v["chi2"] for k, v in numbers["fitting_schemes"].items() if isinstance(v, dict)}
    assert min(schemes, key=schemes.get).startswith("jaxbranch")
    assert numbers["identifiability"]["combinations"] < 5
    assert len(numbers["study_coverage"]["coverage"]) == 3
    for row in numbers["posterior"]["intervals"].values():
        assert row["posterior"] == pytest.approx(row["profile"], rel=0.25)
