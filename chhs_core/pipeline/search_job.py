"""One search as one job of the workflow.

The job keeps no state but its trials' stores. Started again, it asks for the same trials, finds
those that are done, and so goes on where it stopped.
"""

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any

from chhs_core.analysis.search import methods
from chhs_core.analysis.search.scoring import Score, Scorer
from chhs_core.runs.jobs.batches import Batches
from chhs_core.runs.layout import RunFiles, frozen_manifest, journal_path, manifest_path
from chhs_core.runs.stores.relabel import as_case
from chhs_core.runs.stores.store import open_run
from chhs_core.runs.stores.trials import Journal
from chhs_core.spec.cases.estimate import estimate
from chhs_core.spec.errors import InputError
from chhs_core.spec.studies.labels import describe
from chhs_core.spec.studies.run import Run
from chhs_core.spec.studies.search import Question
from chhs_core.spec.studies.study import Study


def run_search(orders_path: Path, threads: int) -> dict[str, Any]:
    """Search to the end, and return the answer."""
    orders = json.loads(orders_path.read_bytes())
    study = Study.from_json(frozen_manifest(orders["study"]).read_text(encoding="utf-8"))
    each = min(threads, max(estimate(run.case).threads for run in study.runs))
    width = min(threads // each, orders["width"])
    with Batches(width, each, orders["checkpoint_seconds"], orders["due"]) as batches:
        return _Search(study, orders["point"], Question(**orders["question"]), batches).run()


class _Search:
    def __init__(self, study: Study, point: str, question: Question, batches: Batches) -> None:
        assert study.search
        self._keys, self._question, self._batches = study.search.keys, question, batches
        self._scorer = Scorer(study, point, question.trial([0] * len(question.vary)))
        self._path = journal_path(manifest_path(study.name).parent, point)
        self._path.parent.mkdir(parents=True, exist_ok=True)
        self._earlier, self._journal = Journal.read(self._path), Journal()
        self._runs: dict[methods.Place, Run] = {}
        self._scores: dict[methods.Place, Score] = {}

    def run(self) -> dict[str, Any]:
        trials = methods.Trials(self._compute, len(self._keys.vary), self._keys.most_runs)
        answer = self._scorer.answer(trials)
        notes = [answer.note]
        if lost := Counter(score.note for score in self._scores.values() if score.value is None):
            first = f"No value from {lost.total()} of {len(self._scores)} trials. The first:"
            notes += [first, next(iter(lost))]
        row = {"status": answer.status, "note": " ".join(filter(None, notes))}
        self._journal.answer = row | (self._found(answer) if answer.place else {})
        self._journal.write(self._path)
        return self._journal.answer

    def _found(self, answer: methods.Answer) -> dict[str, Any]:
        assert answer.place
        run, score = self._runs[answer.place], self._scores[answer.place]
        found = {}
        for index, (key, span) in enumerate(self._keys.vary.items()):
            value = float(run.parameters[key])
            per_share = value * math.log(span.to / span.start) if span.log else span.to - span.start
            error = math.nan if answer.errors is None else abs(answer.errors[index] * per_share)
            found[key] = (math.nan if math.isinf(error) else value), float(f"{error:.3g}")
        return {"found": found, "goal": score.goal, "columns": score.columns, "run": run.id}

    def _compute(self, places: list[methods.Place]) -> list[methods.Value]:
        runs = {}
        for place in places:
            try:
                runs[place] = self._question.trial(place)
            except InputError as error:
                self._scores[place] = Score(note=str(error))
        self._runs |= runs
        self._journal.trials += runs.values()
        self._record()
        failures = self._batches.compute(list(runs.values()))
        for (place, run), failure in zip(runs.items(), failures, strict=True):
            score = Score(note=failure)
            if not failure:
                score = self._scorer.score(run, as_case(open_run(RunFiles(run.id).store), run.case))
            self._scores[place] = score
            self._journal.outcomes.append({"goal": score.goal, "failed": bool(failure)})
            varied = describe({key: run.parameters[key] for key in self._keys.vary})
            print(f"{varied}: {score.note or format(score.goal, '.6g')}", flush=True)
        return [self._scores[place].value for place in places]

    def _record(self) -> None:
        """While it retraces its steps, the trials that lie ahead must not look unused."""
        ours, earlier = ([run.id for run in one.trials] for one in (self._journal, self._earlier))
        if self._earlier.answer:
            self._earlier.answer = {}
            self._earlier.write(self._path)
        if ours != earlier[: len(ours)]:
            self._journal.write(self._path)
