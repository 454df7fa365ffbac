"""Runs a model in batches, each chosen from the runs so far."""

from collections import deque
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np

from fsens._analysis.driver import announced
from fsens._analysis.losses import TooFewRuns
from fsens._analysis.stopping import Analysis, widest
from fsens._base.arrays import Array, Floats
from fsens._estimators.protocol import Options
from fsens._model import Runner
from fsens._model.batch import Batch
from fsens._model.chosen import read_chosen, write_chosen
from fsens._model.study import Study
from fsens._result import Result

_FEWEST_FIRST, _FIRST_PER_INPUT = 12, 1.5
_FEWEST_IN_BATCH, _GROWTH = 4, 1 / 6  # 100 runs then take a dozen fits
_OPEN_DOUBTS = "limit_not_crossed", "failure_unseen", "extrapolation"
_FIRST_STOP = 3  # times the first runs: until then the scouts have seen too little


def adaptive_options(options: Options) -> Options:
    if options.method not in ("surrogate", "auto"):
        raise ValueError(
            f"method {options.method!r} would take chosen runs for a sample of the inputs; with "
            'design="adaptive", pass method="surrogate"'
        )
    return replace(options, method="surrogate")


def run_adaptively(
    runner: Runner, study: Study, analyze: Analysis, most: int, options: Options
) -> Result:
    """A batch depends only on the runs before it and on the number of workers."""
    from fsens._estimators.surrogate.failure.next_runs import first_runs, next_runs
    from fsens._estimators.surrogate.failure.space import Space

    space = Space.of(options.inputs)
    first = max(_FEWEST_FIRST, int(_FIRST_PER_INPUT * space.d) + 2)
    planned = read_chosen(runner.store, space.d) if runner.store else []
    done: list[tuple[Array, Batch]] = []
    waiting: deque[Floats] = deque()

    def chosen(n: int) -> Floats:
        count = max(_FEWEST_IN_BATCH, int(_GROWTH * n)) if n else first
        count = min(count + -count % runner.workers, most - n)
        if not n:
            return first_runs(space, count, options.limit, study["rng"])
        x, y = np.vstack([x for x, _ in done]), np.vstack([batch.y for _, batch in done])
        return next_runs(space, x, y, count, options.limit, study["rng"])

    design = (waiting.popleft() if waiting else None for _ in iter(int, 1))
    n, turn, tol, was_met = 0, 0, options.tolerance, False
    with closing(runner.run(design, most, study)) as batches:
        while n < most:
            if turn == len(planned):
                planned.append(chosen(n))
                # The first rows need no record, and the store has yet to accept this study.
                if runner.store and n:
                    write_chosen(runner.store, planned)
            waiting.append(planned[turn][: most - n])
            turn, stop = turn + 1, n + len(waiting[0])
            while n < stop:
                done.append(next(batches))
                n += len(done[-1][1])
            if tol and _FIRST_STOP * first <= n < most:
                with suppress(TooFewRuns):
                    result = analyze(iter(done), n)
                    # The second time shows that a further batch brought no surprise.
                    is_met = widest(result) <= tol and not _has_open_doubt(result)
                    if is_met and was_met:
                        return announced(result)
                    was_met = is_met
    return announced(analyze(iter(done), n))


def _has_open_doubt(result: Result) -> bool:
    return any(note.code in _OPEN_DOUBTS for note in result.notes)
