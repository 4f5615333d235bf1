"""A model's parameters: their ranges, default priors, and the scale that optimisers use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import DataError, listed
from ..numerics.types import Array
from ..priors.prior import Prior, short


@dataclass(frozen=True)
class Parameter:
    name: str
    # None for a scalar.
    labels: list[str] | None = None
    # Each end of a range is one number, or one for each element.
    lower: Any = -np.inf
    upper: Any = np.inf
    start: Any = 0.0
    prior: Prior | None = None
    # Optimisers search this part of the range, on the scale that ``warp`` names.
    search: tuple[Any, Any] = (-np.inf, np.inf)
    # A name from inference/warps.py or "linear", or one for each element.
    warp: Any = "linear"
    # A change of ordinary size: a number, or a matrix whose columns are such changes.
    unit: Any = 1.0
    # Set when theta holds a position from 0 to 1 within a range; this is the widest such range.
    shown_range: tuple[float, float] | None = None
    # Whether that range moves with other parameters, so that a posterior can press against it.
    hemmed_in: bool = False
    # The entry of params that it becomes, if that has another name.
    reported_as: str | None = None
    # What it means for the estimate to lie at the lower and upper ends of the search.
    at_ends: tuple[str, str] = ("", "")
    # Whether the likelihood has a corner where this parameter (or each element) is 0.
    kinked: Any = False
    # If a smaller model may lack single elements: for each, whether it then lies on a bound.
    separable: list[bool] | None = None

    @property
    def entry(self) -> str:
        return self.reported_as or self.name

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.labels is None else (len(self.labels),)

    @property
    def size(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    @property
    def keys(self) -> list[str]:
        """Its rows in a summary."""
        return [self.entry] if self.labels is None else [f"{self.entry}[{x}]" for x in self.labels]

    def each(self, ends: tuple[Any, Any]) -> Array:
        """A range as two rows, with a column for each element."""
        return np.array([np.zeros(self.size) + end for end in ends])

    def checked(self, given: Any) -> Array:
        """A user's value in this parameter's shape. One number may stand for equal entries."""
        try:
            value = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise DataError(f"params[{self.entry!r}] must be numeric, not {given!r}.") from None
        bounded = np.isfinite(self.lower).all()
        if value.size != self.size and not (value.ndim == 0 and bounded):
            order = f", for {listed(self.labels, 12)}" if self.labels else ""
            raise DataError(
                f"params[{self.entry!r}] must hold {self.size} number{'s' * (self.size > 1)}"
                f"{order}, but holds {value.size}."
            )
        lower, upper = self.shown_range or (self.lower, self.upper)
        if not (np.isfinite(value) & (value >= lower) & (value <= upper)).all():
            raise DataError(
                f"params[{self.entry!r}] must be finite and between {short(lower)} and "
                f"{short(upper)}, not {given!r}."
            )
        return (np.zeros(self.size) + value.ravel()).reshape(self.shape)


def slices(parameters: list[Parameter]) -> dict[str, slice]:
    """Where each parameter lies in theta."""
    ends = np.cumsum([p.size for p in parameters])
    return {p.name: slice(int(e) - p.size, int(e)) for p, e in zip(parameters, ends, strict=True)}


def start_of(parameters: list[Parameter]) -> Array:
    """Theta at each parameter's start."""
    return np.concatenate([np.zeros(p.size) + p.start for p in parameters])


def coefficients(terms: list[str], matrix: Array, sd: float, start: Array) -> Parameter:
    """Regression coefficients, with a prior on the linear predictor rather than on each of them.

    The prior is normal with covariance proportional to the inverse of X'X over the distinct rows,
    so it does not depend on how covariates are coded, centred or scaled. Under ``~ truth`` it
    makes the predictors of the diseased and the non-diseased independent N(0, sd^2).
    """
    q, r = np.linalg.qr(matrix)
    leverage = max(float((q**2).sum(axis=1).min()), 1 / len(matrix))
    unit = np.linalg.inv(r) / np.sqrt(leverage)
    prior = Prior(
        "MvNormal",
        {"mu": np.zeros(len(terms)), "cov": sd**2 * unit @ unit.T},
        wording=f"normal about 0, with sd {sd:.3g} on the linear predictor at central covariates",
    )
    return Parameter("beta", terms, start=start, prior=prior, unit=unit)


def standard_deviation(
    name: str, labels: list[str] | None, prior_scale: float, unit: float
) -> Parameter:
    """A standard deviation on a link's scale. ``unit`` is the residual's, roughly."""
    return Parameter(
        name,
        labels,
        lower=0.0,
        start=0.5 * prior_scale,
        prior=Prior("HalfNormal", {"sigma": prior_scale}),
        # At 10 units the effect explains 99% of the latent variance.
        search=(1e-3, 10 * unit),
        warp="variance",
        unit=unit,
        at_ends=(
            "the data show no more of this variation than chance gives",
            "readings that share this effect almost always agree",
        ),
    )
