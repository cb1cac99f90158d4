"""Notes on how scenes and labels were read, as one command shows them."""

import re
from collections.abc import Iterable

# What is said of every scene of a kind, with its own files or dates. Nothing is lost, or in doubt.
_ROUTINE = re.compile(
    r"^The channels are read from |^The valid pixels are marked by |^The period that was asked for holds "
    r"|^The slices of one pass are joined |parts are joined in a mosaic\.| is resampled to the scene's grid\.$"
    r"|^The values are read as \w+( \w+)?,|^The season is taken as (?=.* covers 100%)"
)
# What may make the figures or the map wrong, unless the user looks into it.
_DOUBTFUL = re.compile(r"\?|Do not trust|figures are too high|look alike|; check |covers only|is garbled|is left out:")


def once(notes: Iterable[str]) -> list[str]:
    """Without repeats. Of routine notes that differ only in a scene's files or dates, the first stands for all."""
    kinds: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        kinds.setdefault(routine[0] if (routine := _ROUTINE.search(note)) else note, []).append(note)
    return [first + " The like holds for other scenes." * bool(others) for first, *others in kinds.values()]


def is_doubtful(note: str) -> bool:
    return bool(_DOUBTFUL.search(note))
