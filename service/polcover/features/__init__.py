"""Feature families, by the names that recipes and the command line use."""

from collections.abc import Mapping

from polcover.features.base import Family
from polcover.features.cloude import Cloude
from polcover.features.elements import Elements
from polcover.features.freeman import Freeman
from polcover.features.krogager import Krogager
from polcover.features.local import Local
from polcover.features.pauli import Pauli

FAMILIES: Mapping[str, type[Family]] = {
    "elements": Elements,
    "pauli": Pauli,
    "cloude": Cloude,
    "freeman": Freeman,
    "krogager": Krogager,
    "local": Local,
}
