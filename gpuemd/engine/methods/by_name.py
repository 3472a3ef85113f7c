"""The decompositions by name, for the tools that run whichever one the user chose."""

from collections.abc import Callable

from gpuemd.engine.methods.ceemd import ceemd
from gpuemd.engine.methods.ceemdan import ceemdan
from gpuemd.engine.methods.eemd import eemd
from gpuemd.engine.methods.emd import emd
from gpuemd.engine.methods.iceemdan import iceemdan
from gpuemd.engine.methods.mask_sift import mask_sift
from gpuemd.engine.methods.memd import memd
from gpuemd.engine.methods.vmd import vmd
from gpuemd.engine.result import Decomposition

FAMILY: dict[str, Callable[..., Decomposition]] = {
    "emd": emd, "eemd": eemd, "ceemd": ceemd, "ceemdan": ceemdan, "iceemdan": iceemdan,
    "mask_sift": mask_sift, "memd": memd, "vmd": vmd,
}  # fmt: skip
ENSEMBLES = ("eemd", "ceemd", "ceemdan", "iceemdan")
