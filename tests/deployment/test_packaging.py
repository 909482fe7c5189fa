import sys
import venv

import pytest
from helpers import ROOT, run

pytestmark = pytest.mark.packaging


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout_runs_the_demo(tmp_path, source):
    """The git URL installs the last commit."""
    target = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", tmp_path, ROOT, check=True)
        target = next(tmp_path.glob("*.whl"))
    venv.create(tmp_path / "env", with_pip=True)
    run(tmp_path / "env/bin/pip", "install", target, check=True)
    demo = run(tmp_path / "env/bin/fairot", "demo", cwd=tmp_path)
    assert demo.returncode == 0, demo.stderr
    assert "4 of 8 tests failed" in next((tmp_path / "demo/audits/reports").iterdir()).read_text(
        encoding="utf-8"
    )
