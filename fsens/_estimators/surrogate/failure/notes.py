"""What the surrogate method says about a probability of failure."""

from collections.abc import Iterator, Sequence

from fsens._base.notes import Note, reworded
from fsens._estimators.surrogate.failure.region import Region

_WIDE = 2.0  # the upper end over the value
_FEW_FAILURES = 5  # runs; fewer may all miss a way to fail that is as likely as all others
_CHOOSE = 'design="adaptive", or fsens sample --extend with the results so far'

LAWS_FITTED = Note(
    "The inputs' distributions were estimated from the runs, which show little of their tails. So "
    "the probability is known no better than by counting failures. Pass them as inputs=.",
    "distributions_needed",
)


def merged(notes: Sequence[Note]) -> list[Note]:
    """The same words about several outputs make one note."""
    outputs: dict[Note, list[str]] = {}
    for note in notes:
        outputs.setdefault(note, []).extend(note.outputs)
    return [reworded(note, note, own) for note, own in outputs.items()]


def about_fit(name: str) -> Note:
    text = (
        "The probability and its drivers are those of a Gaussian process of the output itself, "
        "which cannot know of a way to fail that leaves no trace in the runs."
    )
    return Note(text, "surrogate_fit", outputs=[name], is_doubt=False)


def not_crossed(name: str, share: float, is_fitted: bool) -> Note:
    then = (
        "the surrogate guesses how the output goes on beyond them, and a way to fail may be unseen"
        if is_fitted
        else "they give only a bound on the probability, and cannot tell what drives it"
    )
    text = f"{'Every' if share else 'No'} run of {name!r} fails, so {then}. Add runs by {_CHOOSE}."
    return Note(text, "limit_not_crossed", outputs=[name])


def no_fit(name: str) -> Note:
    text = f"Too few runs differ for a surrogate of {name!r}, so its drivers are unknown. Add runs."
    return Note(text, "too_few_runs", outputs=[name])


def contradicted(name: str) -> Note:
    return Note(
        f"The surrogate of {name!r} does not fail as often as the runs do, so the probability is "
        "their own share. For its drivers, use the default method.",
        "surrogate_poor_fit",
        outputs=[name],
    )


def unseen(name: str) -> Note:
    return Note(
        f"The runs leave open where {name!r} fails, and a way to fail may be unseen. Add runs by "
        f"{_CHOOSE}.",
        "failure_unseen",
        outputs=[name],
    )


def more_ways(name: str, unsearched: float) -> Note:
    return Note(
        f"{name!r} fails in several ways, and no run has gone as far in {unsearched:.0%} of the "
        "directions, so another may be unseen. If the output is the worst of several, return each "
        "as an output of its own, or add runs.",
        "failure_unseen",
        outputs=[name],
    )


def doubts(name: str, region: Region, failures: float, unsearched: float) -> Iterator[Note]:
    value, _, high = region.probability
    if unsearched:
        yield more_ways(name, unsearched)
    elif failures and (high > _WIDE * value or failures < _FEW_FAILURES):
        yield unseen(name)
    if region.is_by_noise:
        yield Note(
            f"{name!r} fails largely by scatter that no input explains. It was taken for normal "
            "noise of one size, and the probability is wrong if its tail is another. Make its "
            "source an input, or add runs.",
            "failure_by_noise",
            outputs=[name],
        )
