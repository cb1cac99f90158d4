"""Feature families, by the names that recipes and the command line use."""

from collections.abc import Mapping

from polcover.features.amplitudes import Amplitudes
from polcover.features.barnes import Barnes
from polcover.features.base import Family
from polcover.features.cameron import Cameron
from polcover.features.cloude import Cloude
from polcover.features.coherence import Coherence
from polcover.features.context import Context
from polcover.features.crosspol import CrossPol
from polcover.features.despeckled import Despeckled
from polcover.features.dualpol import DualPol
from polcover.features.elements import Elements
from polcover.features.freeman import Freeman
from polcover.features.gabor import Gabor
from polcover.features.glcm import Glcm
from polcover.features.holm import Holm
from polcover.features.huynen import Huynen
from polcover.features.krogager import Krogager
from polcover.features.lines import Lines
from polcover.features.local import Local
from polcover.features.mcsm import Mcsm
from polcover.features.parameters import Parameters
from polcover.features.pauli import Pauli
from polcover.features.polar import Coherency, Covariance
from polcover.features.yamaguchi import Yamaguchi

FAMILIES: Mapping[str, type[Family]] = {
    "elements": Elements,
    "amplitudes": Amplitudes,
    "covariance": Covariance,
    "coherency": Coherency,
    "parameters": Parameters,
    "pauli": Pauli,
    "krogager": Krogager,
    "cameron": Cameron,
    "cloude": Cloude,
    "freeman": Freeman,
    "yamaguchi": Yamaguchi,
    "mcsm": Mcsm,
    "huynen": Huynen,
    "barnes": Barnes,
    "holm": Holm,
    "coherence": Coherence,
    "dualpol": DualPol,
    "local": Local,
    "context": Context,
    "crosspol": CrossPol,
    "glcm": Glcm,
    "gabor": Gabor,
    "despeckled": Despeckled,
    "lines": Lines,
}
