"""What the surrogate method says about its answer."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from fsens._base.arrays import Array
from fsens._base.checks import listing, quoted
from fsens._base.notes import Note
from fsens._divergence import VARIANCE_INDICES
from fsens._estimators.protocol import Options
from fsens._estimators.surrogate.answers import Answers
from fsens._estimators.surrogate.metamodel import Metamodel
from fsens._estimators.surrogate.shares import noise_share
from fsens._estimators.surrogate.training import Training
from fsens._estimators.variance import heavy_tail_notes

_LISTED_OUTPUTS = 3  # more are summed up in one sentence
_NOTABLE_UNSEEN = 0.03  # of the variance: the intervals on delta are then about 0.05 wider
_FEWEST_REPLICATES = 8  # beyond the first run of each point; they give the noise to a half
_LEAST_NOISE = 1e-4  # of the variance; less may be rounding
_POOR_FIT = 0.3  # an unexplained share that deserves a note, if the runs cannot stand in


def _explained(share: float) -> str:
    digits = int(np.clip(np.ceil(-np.log10(max(share, 1e-9))) - 1, 0, 2))
    return "over 99.99%" if share < 1e-4 else f"{1 - share:.{digits}%}"


def about_fits(training: Training, fits: Sequence[Metamodel]) -> list[Note]:
    """What was fitted, and how well it predicts. These are no doubts."""
    names = [column.name for column in training.runs.outputs]
    found = [(o.unexplained, names[o.column], fit.kind) for fit in fits for o in fit.outputs]
    if len(found) <= _LISTED_OUTPUTS:
        concerned = [[name] for _, name, _ in found]
        remarks = [
            f"The surrogate of {name!r} is {kind}. By cross-validation it predicts "
            f"{_explained(share)} of the variance of the output's ranks."
            for share, name, kind in found
        ]
    else:
        (share, name, _), kinds = max(found), list(dict.fromkeys(kind for *_, kind in found))
        typical = _explained(float(np.median([share for share, *_ in found])))
        concerned = [[name for _, name, _ in found]]
        remarks = [
            f"The {len(found):,} outputs were fitted by {listing(kinds, most=3)}. By "
            f"cross-validation that predicts {typical} of the variance of a typical output's "
            f"ranks, and {_explained(share)} at worst ({name!r})."
        ]
    if remarks and len(training.rows) < len(training.runs):
        remarks[-1] += f" The fit used {len(training.rows):,} of the {len(training.runs):,} runs."
    if remarks and not training.sampling.is_stated:
        linked = "independent" if training.sampling.law.correlation is None else "correlated"
        remarks[-1] += (
            f" The inputs' distributions were estimated from the runs, where they look {linked}. "
            "The intervals allow for that; pass inputs= if the distributions are known."
        )
    return [
        Note(text, "surrogate_fit", outputs=outputs, is_doubt=False)
        for text, outputs in zip(remarks, concerned, strict=True)
    ]


def about_noise(training: Training, fits: Sequence[Metamodel]) -> list[Note]:
    """The share of the variance that replicates show to be noise. That is no doubt either."""
    if not fits or len(training.rows) - training.replicates.max() <= _FEWEST_REPLICATES:
        return []
    shares = {
        training.runs.outputs[o.column].name: noise_share(
            o.own_scale(o.latent), training.replicates
        )
        for fit in fits
        for o in fit.outputs
    }
    noisy = {name: share for name, share in shares.items() if share > _LEAST_NOISE}
    found = listing(
        (
            f"{100 * share:.2g}% of the variance of {name!r}"
            if share < 0.99
            else f"all of the variance of {name!r}"
            for name, share in noisy.items()
        ),
        most=_LISTED_OUTPUTS,
    )
    text = f"Replicates show that the model's own noise makes {found}. It belongs to no input."
    return [Note(text, "noise_share", outputs=noisy, is_doubt=False)] if noisy else []


def about_answers(
    training: Training, fits: Sequence[Metamodel], answers: Answers, options: Options
) -> Iterator[Note]:
    """The doubts, each with what to do."""
    has_shares = any(name in VARIANCE_INDICES for name in options.other_indices)
    yield from answers.notes
    if training.has_law:
        yield from _about_extrapolation(training, fits)
        yield from _about_poor_fits(training, fits, answers)
        yield from _about_infinite(training, options, answers.is_infinite)
    else:
        yield _about_missing_law(training, has_shares)
    if has_shares:
        yield from heavy_tail_notes(training.runs.outputs)


def _about_missing_law(training: Training, has_shares: bool) -> Note:
    if not training.is_sample:
        return Note(
            "These runs do not show the inputs' distributions, so a surrogate has nothing to be "
            "sampled from. Pass the distributions as inputs=, and it can use this design.",
            "distributions_needed",
        )
    shares = ", and the shares of the variance, which assume one, may be wrong" * has_shares
    return Note(
        "The inputs depend on each other in a way that no Gaussian copula fits, so the answer "
        f"relies on the runs more than on the surrogate{shares}. Pass inputs= if the distributions "
        "are known, or describe the model by independent inputs.",
        "non_gaussian_dependence",
    )


def _about_extrapolation(training: Training, fits: Sequence[Metamodel]) -> Iterator[Note]:
    unseen = [o.column for fit in fits if fit.unseen >= _NOTABLE_UNSEEN for o in fit.outputs]
    if unseen and training.extrapolation:
        outputs = [training.runs.outputs[m].name for m in unseen]
        yield training.extrapolation.doubt(training.runs.names, outputs)


def _about_poor_fits(
    training: Training, fits: Sequence[Metamodel], answers: Answers
) -> Iterator[Note]:
    names = [column.name for column in training.runs.outputs]
    leans = np.broadcast_to(answers.leans.any(axis=0), len(names))
    if leaning := [names[m] for m in training.varied_outputs if leans[m]]:
        yield Note(
            f"A surrogate of {quoted(leaning)} does little or no better than the runs, as happens "
            "with kinks, jumps, strong noise or labels, so the answer relies on the runs "
            "more than on the surrogate. Add runs to narrow the intervals.",
            "surrogate_no_gain",
            outputs=leaning,
        )
    fair = {o.column for fit in fits for o in fit.outputs if o.unexplained <= _POOR_FIT}
    poor = [names[m] for m in training.varied_outputs if m not in fair]
    if poor and not training.runs_follow_law:
        yield Note(
            f"No surrogate predicts {quoted(poor)} well, and these runs are no sample of the "
            "distributions, so its indices may be far off. Add runs from a random or Latin "
            "hypercube design.",
            "surrogate_poor_fit",
            outputs=poor,
        )


def _about_infinite(training: Training, options: Options, is_infinite: Array) -> Iterator[Note]:
    outputs = [column.name for column in training.runs.outputs]
    for f, found in zip(options.divergences, is_infinite, strict=False):
        if names := [name for name, row in zip(options.groups, found, strict=True) if row.any()]:
            yield Note(
                f"{f.name} is likely infinite for {quoted(names)}: fixing the input nearly fixes "
                "the output, or rules out a part of its range. The value is only what a finite "
                "resolution shows; use a bounded index, such as delta or hellinger.",
                "infinite_index",
                inputs=names,
                outputs=() if options.joint_output else compress(outputs, found.any(axis=0)),
            )
