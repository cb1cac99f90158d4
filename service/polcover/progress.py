"""How long work tells its caller how far it is."""

from collections.abc import Iterable, Sequence
from typing import Protocol, TypeVar

_Item = TypeVar("_Item")


class Progress(Protocol):
    def __call__(self, items: Sequence[_Item], description: str, /) -> Iterable[_Item]:
        """Yield `items`, counting each as done when the next is asked for."""


def silent(items: Sequence[_Item], description: str, /) -> Iterable[_Item]:
    return items
