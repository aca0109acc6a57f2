"""Where the workflow keeps its files, relative to the folder it runs in."""

from dataclasses import dataclass
from pathlib import Path

RESULTS = Path("results")
UNFINISHED = RESULTS / "unfinished"


def manifest_path(study_name: str) -> Path:
    """The study as it was last run."""
    return RESULTS / study_name / "study.json"


@dataclass(frozen=True)
class RunFiles:
    """The files of one run.

    Snakemake deletes a job's declared outputs before it starts and after it fails, so all that
    must outlive a job is in ``work``, which no rule declares.
    """

    id: str
    results: Path = RESULTS

    @property
    def store(self) -> Path:
        return self.results / f"runs/{self.id}.zarr"

    @property
    def log(self) -> Path:
        return self.results / "logs" / "runs" / f"{self.id}.log"

    @property
    def benchmark(self) -> Path:
        return self.results / "benchmarks" / "runs" / f"{self.id}.tsv"

    @property
    def work(self) -> Path:
        return self.results / UNFINISHED.name / self.id

    @property
    def case(self) -> Path:
        """The frozen case."""
        return self.work / "case.json"

    @property
    def draft(self) -> Path:
        """The store while it is being written."""
        return self.work / "draft"

    @property
    def checkpoints(self) -> tuple[Path, Path]:
        """The last checkpoint and the one before it."""
        return self.work / "checkpoint.npz", self.work / "checkpoint.previous.npz"

    @property
    def report(self) -> Path:
        return self.work / "report.json"

    @property
    def lock(self) -> Path:
        return self.work / "lock"
