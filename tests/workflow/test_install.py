"""The package as a user gets it: installed into a new environment, far from the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from harness import ROOT, call, load

pytestmark = pytest.mark.install


def interpreter(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [sys.executable, shutil.which(f"python{version}")]
    for python in filter(None, [*candidates, *pyenv.glob(f"versions/{version}.*/bin/python")]):
        answer = subprocess.run([python, "--version"], capture_output=True, text=True).stdout
        if answer.startswith(f"Python {version}."):
            return python
    pytest.fail(f"Python {version} is neither on the PATH nor in pyenv")


@pytest.fixture(scope="module", params=["3.11", "3.13"])
def environment(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    call(interpreter(request.param), "-m", "venv", folder, cwd=folder)
    yield folder / "bin"
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """What to give pip. The wheel is built from the source archive, which tests that too."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    return {"wheel": next(folder.glob("*.whl")), "git": f"git+{ROOT.as_uri()}"}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_and_run(environment, sources, source, tmp_path, monkeypatch):
    # Compiling only the modules in use is quickest, as long as the result may be kept.
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    pip, chhs = environment / "pip", environment / "chhs"
    call(pip, "uninstall", "--yes", "chhs", cwd=tmp_path)
    call(pip, "install", "--no-compile", sources[source], cwd=tmp_path)
    call(chhs, "init", cwd=tmp_path)
    [study] = tmp_path.glob("*.yaml")
    call(chhs, "check", study.name, cwd=tmp_path)
    output = call(chhs, "run", study.name, "--", "--report", "report.html", cwd=tmp_path)
    assert str(environment.parent) in output
    assert str(ROOT) not in output
    assert any((tmp_path / "results" / study.stem).glob("figures/*.png"))
    assert (tmp_path / "report.html").exists()
    stores = list(tmp_path.glob("results/runs/*.zarr"))
    assert f"{len(stores)} done" in call(chhs, "status", cwd=tmp_path)
    energy = load(stores[0]).energy
    assert energy[-1] < energy[0]
    assert "Nothing to be done" in call(chhs, "run", study.name, cwd=tmp_path)
    assert any(environment.parent.glob("lib/*/*/chhs_core/**/profiles/slurm/config.yaml"))
