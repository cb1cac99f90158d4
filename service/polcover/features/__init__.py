"""Feature families, by the names that recipes and the command line use."""

from collections.abc import Mapping

from polcover.features.base import Family
from polcover.features.coherent import Cameron, Krogager
from polcover.features.context import Context
from polcover.features.despeckled import Despeckled
from polcover.features.dualpol import DualPol
from polcover.features.eigen import Cloude
from polcover.features.gabor import Gabor
from polcover.features.glcm import Glcm
from polcover.features.lines import Lines
from polcover.features.local import Local
from polcover.features.model_based import Freeman, Mcsm, Yamaguchi
from polcover.features.pure_targets import Barnes, Holm, Huynen
from polcover.features.ratios import Coherence, Coherency, Covariance, Parameters
from polcover.features.season import Season
from polcover.features.terms import Amplitudes, CrossPol, Elements, Pauli
from polcover.features.values import Values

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
    "season": Season,
    "values": Values,
}
