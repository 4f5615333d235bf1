"""Each factory's blueprint, by name."""

from ..tables.studies import ONE_TEST, TWO_TESTS
from ._meta.blueprint import MetaBlueprint
from ._mglmm.blueprint import MglmmBlueprint
from .binary_blueprint import PairedBlueprint, ReadersBlueprint
from .blueprint import Blueprint

BLUEPRINTS: dict[str, Blueprint] = {
    "paired": PairedBlueprint(),
    "readers": ReadersBlueprint(),
    "meta": MetaBlueprint(ONE_TEST),
    "meta_two_tests": MetaBlueprint(TWO_TESTS),
    "mglmm": MglmmBlueprint(),
}
