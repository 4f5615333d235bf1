"""Send a ``Spec`` to another process."""

from typing import Any

from .model import Spec
from .with_priors import without_pymc


class Portable:
    """Travels as its table and options, since a kernel's addresses mean nothing elsewhere."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (self.spec.name, self.spec.data, self.spec.options)


def _rebuilt(name: str, data: Any, options: dict[str, Any]) -> Portable:
    from ..models.registry import FACTORIES

    with without_pymc():
        return Portable(FACTORIES[name](data, **options).spec)
