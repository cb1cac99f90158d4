"""Feature selectors, by the names that recipes use."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import SerializeAsAny

from polcover.options import one_of
from polcover.training.selection.base import Selector

SELECTORS: Mapping[str, type[Selector]] = {
    "all": Selector,
}

AnySelector = Annotated[SerializeAsAny[Selector], one_of("selector", SELECTORS)]
