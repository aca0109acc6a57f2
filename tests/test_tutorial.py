"""The tutorial works as printed."""

import os
import re
import sys
from pathlib import Path

from harness import ROOT, call


def test_the_tutorials_commands(tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    interpreters = {"sh": ("sh", "-ec"), "python": (sys.executable, "-c")}
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        call(*interpreters[language], code, cwd=tmp_path, env=os.environ | {"PATH": path})

    for file in [*re.findall(r"`(results/\S+)`", text), "final_energy.pdf", "report.html"]:
        assert (tmp_path / file).stat().st_size > 1000, file
    # The second study reuses the first one's three runs.
    assert len(list((tmp_path / "results/runs").glob("*.zarr"))) == 9
