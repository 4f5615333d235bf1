"""A model's parameters: their roles, ranges and default priors, and how optimisers search them."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..errors import DataError, listed
from ..numerics.types import Array
from ..priors.prior import Prior, short

# A coefficient or rate; a spread of random effects; their dependence; or anything else, such as
# degrees of freedom. Alternative priors and boundary tests follow from the role.
Role = Literal["location", "scale", "correlation", "shape"]
# Roughly the residual's spread under each link, which default priors follow.
RESIDUAL_SD = {"probit": 1.0, "logit": 1.7, "t": 1.5}


@dataclass(frozen=True)
class Parameter:
    """A scalar, or a vector if it has ``labels``. A number may be given for each element.

    Attributes
    ----------
    search_bounds, search_transform
        Optimisers search this part of the range, under a transform of ``search_transforms.py``.
    scale
        A change of ordinary size: a number, or a matrix whose columns are such changes.
    reported_range
        Set when theta holds a position from 0 to 1 within a range; this is the widest such range.
    dependent_bounds
        Whether that range moves with other parameters, so that a posterior can press against it.
    reported_as
        The entry of params that it becomes, if that has another name.
    bound_reasons
        What it means for the estimate to lie at the lower and upper search bounds.
    kinked
        Whether the likelihood has a corner at 0.
    null_on_bound
        If a smaller model may lack single elements: for each, whether it then lies on a bound.
    grid
        For a scalar whose pairwise likelihood is nearly flat: the values to try before a search.
    """

    name: str
    labels: list[str] | None = None
    lower: Any = -np.inf
    upper: Any = np.inf
    start: Any = 0.0
    prior: Prior | None = None
    role: Role = field(kw_only=True)
    search_bounds: tuple[Any, Any] = (-np.inf, np.inf)
    search_transform: Any = "linear"
    scale: Any = 1.0
    reported_range: tuple[float, float] | None = None
    dependent_bounds: bool = False
    reported_as: str | None = None
    bound_reasons: tuple[str, str] = ("", "")
    kinked: Any = False
    null_on_bound: list[bool] | None = None
    grid: tuple[float, ...] = ()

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

    def by_element(self, ends: tuple[Any, Any]) -> Array:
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
            count = "1 number" if self.size == 1 else f"{self.size} numbers"
            order = f", for {listed(self.labels, 12)}" if self.labels else ""
            raise DataError(
                f"params[{self.entry!r}] must hold {count}{order}, but holds {value.size}."
            )
        lower, upper = self.reported_range or (self.lower, self.upper)
        if not (np.isfinite(value) & (value >= lower) & (value <= upper)).all():
            raise DataError(
                f"params[{self.entry!r}] must be finite and between {short(lower)} and "
                f"{short(upper)}, not {given!r}."
            )
        return (np.zeros(self.size) + value.ravel()).reshape(self.shape)


def start_of(parameters: list[Parameter]) -> Array:
    """Theta at each parameter's start."""
    return np.concatenate([np.zeros(p.size) + p.start for p in parameters])


def coefficients(name: str, terms: list[str], matrix: Array, sd: float, start: Array) -> Parameter:
    """Regression coefficients, with a prior on the linear predictor rather than on each of them.

    With X the distinct rows of the design and h their least leverage (at least 1 / rows)::

        coefficients ~ N(0, sd^2 (X'X)^-1 / h)

    This does not depend on how covariates are coded, centred or scaled. Under ``~ truth`` it
    makes the predictors of the diseased and the non-diseased independent N(0, sd^2).
    """
    q, r = np.linalg.qr(matrix)
    leverage = max(float((q**2).sum(axis=1).min()), 1 / len(matrix))
    scale = np.linalg.inv(r) / np.sqrt(leverage)
    wording = f"normal about 0, with sd {sd:.3g} on the linear predictor at central covariates"
    arguments = {"mu": np.zeros(len(terms)), "cov": sd**2 * scale @ scale.T}
    prior = Prior("MvNormal", arguments, wording=wording)
    return Parameter(name, terms, start=start, prior=prior, role="location", scale=scale)


def standard_deviation(
    name: str, labels: list[str] | None, prior_scale: float, residual_sd: float
) -> Parameter:
    """A standard deviation of random effects on a link's scale.

    Its prior is half-normal with ``prior_scale``. ``residual_sd`` is the link's unit, as 1.7 is the
    logit's, and the search for a maximum stops at ten times that.
    """
    return Parameter(
        name,
        labels,
        lower=0.0,
        start=0.5 * prior_scale,
        prior=Prior("HalfNormal", {"sigma": prior_scale}),
        role="scale",
        # At 10 residual sds the effect explains 99% of the latent variance.
        search_bounds=(1e-3, 10 * residual_sd),
        search_transform="variance",
        scale=residual_sd,
        bound_reasons=(
            "the data show no more of this variation than chance gives",
            "readings that share this effect almost always agree",
        ),
    )
