"""Priors for a covariance matrix D of size d: their arguments, densities and random draws."""

import numbers
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from ..errors import DataError, check_choice, check_count
from ..numerics.types import Array
from .prior import Prior, as_prior, short

# The options of a PyMC variable, as opposed to the arguments of its distribution.
_OF_VARIABLE = ("dims", "initval", "observed")


class CovariancePrior:
    """Arguments left as None are filled in by a factory, or from the matrix's size."""

    takes: ClassVar[tuple[str, ...]] = ()
    warning: ClassVar[str | None] = None
    arguments: dict[str, Any]
    size: int | None
    wording = ""

    def __new__(cls, *given: Any, **named: Any) -> Any:
        given = (named.pop("name"), *given) if "name" in named else given
        if not given or not isinstance(given[0], str):
            return super().__new__(cls)
        from .matrices import register_variable

        options = {name: named.pop(name) for name in _OF_VARIABLE if name in named}
        if "shape" in named:
            named.setdefault("n", int(np.ravel(shape := named.pop("shape"))[-1]))
            if np.ravel(shape).tolist() != [named["n"]] * 2:
                raise DataError(f"{cls.__name__} is one square matrix, not of shape {shape}.")
        return register_variable(given[0], cls(*given[1:], **named).completed(), **options)

    def _store(self, n: int | None, **arguments: Any) -> None:
        if n is not None:
            check_count("n", n, 1)
        self.size, self.arguments = n, {k: v for k, v in arguments.items() if v is not None}

    @classmethod
    def dist(cls, *given: Any, **named: Any) -> Any:
        """An unnamed PyMC distribution, for ``pm.draw`` and ``pm.logp``."""
        from .matrices import unnamed_variable

        return unnamed_variable(cls(*given, **named).completed())

    def completed(self, units: Array | None = None) -> Self:
        """With every argument checked and in full. ``units`` are a factory's typical sds."""
        arrays = [v for v in self.arguments.values() if isinstance(v, list | tuple | np.ndarray)]
        sizes = [len(v) for v in arrays if np.ndim(v)]
        size = len(units) if units is not None else self.size or max(sizes, default=None)
        if size is None and "A" in self.arguments:
            size = 1
        if size is None or self.size not in (None, size):
            raise DataError(f"Give {type(self).__name__} the size of the matrix, as n={size or 2}.")
        other = object.__new__(type(self))
        other.size, other.wording = size, self.wording
        other.arguments = self._completed(size, np.ones(size) if units is None else units)
        return other

    def _completed(self, d: int, units: Array) -> dict[str, Any]:
        return {}

    def _matrix(self, name: str, d: int, default: Any = None) -> Array:
        """A positive-definite matrix, from itself, its diagonal or one number."""
        try:
            value = np.asarray(self.arguments.get(name, default), dtype=float)
            value = value if value.ndim == 2 else np.diag(value * np.ones(d))
            if value.shape == (d, d) and np.allclose(value, value.T) and np.isfinite(value).all():
                np.linalg.cholesky(value)
                return value
        except (TypeError, ValueError):
            pass
        raise DataError(
            f"{type(self).__name__} needs {name} as plain numbers: a positive-definite {d} × {d} "
            "matrix, its diagonal, or one positive number."
        )

    def _number(self, name: str, default: float, above: float) -> float:
        value = self.arguments.get(name, default)
        if not isinstance(value, numbers.Real) or not above < float(value) < np.inf:
            raise DataError(f"{type(self).__name__} needs {name} above {above:g}, not {value!r}.")
        return float(value)

    def __repr__(self) -> str:
        shown = (
            f"{k}={v if isinstance(v, Prior) else _shown(v)}" for k, v in self.arguments.items()
        )
        return self.wording or f"{type(self).__name__}({', '.join(shown)})"

    def record(self) -> dict[str, Any]:
        """As plain data, in the form that analysis files use."""
        values = {
            k: v.record() if isinstance(v, Prior) else np.asarray(v).tolist()
            for k, v in self.arguments.items()
        }
        return {"distribution": type(self).__name__, **values}

    def log_density(self, matrix: Any, log_det: Any) -> Any:
        """log p(D), (...), of symbolic matrices (..., d, d), given log|D|."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator) -> Array:
        """One random matrix, (d, d)."""
        raise NotImplementedError


def _shown(value: Any) -> str:
    try:
        diagonal = np.ndim(value) == 2 and (value == np.diag(np.diag(value))).all()
        return f"diag({short(np.diag(value))})" if diagonal else short(value)
    except (TypeError, ValueError):
        return repr(value)


def _wishart_root(nu: float, d: int, rng: np.random.Generator) -> Array:
    """Bartlett's factor of a Wishart matrix with the identity as its scale."""
    below = np.tril(rng.standard_normal((d, d)), -1)
    return below + np.diag(np.sqrt(rng.chisquare(nu - np.arange(d))))


def _inverse_wishart(nu: float, root: Array, rng: np.random.Generator) -> Array:
    """A draw with the scale ``root @ root.T``."""
    factor = np.linalg.solve(_wishart_root(nu, len(root), rng), root.T)
    return factor.T @ factor


class UniformShrinkage(CovariancePrior):
    """The approximate uniform shrinkage prior for a covariance matrix D of size d.

    With the multivariate beta function B_d, its density is::

        p(D) = |A|^((d + 1)/2) |I + A D|^-(d + 1) / B_d((d + 1)/2, (d + 1)/2)

    This is a proper matrix-F distribution, under which the shrinkage matrix (D⁻¹ + A)⁻¹ A has mean
    I/2. As the prior of a standard deviation it has d = 1, and the median variance is 1/A.

    Parameters
    ----------
    A : array, optional
        The mean information of one subject about its own effects, Z'WZ. A factory estimates it
        from the data if it is not given; the prior then looks at the responses.
    n : int, optional
        The size of the matrix, where nothing else shows it.

    References
    ----------
    Chen (2013). Inference for clustered mixed outcomes from a multivariate generalized linear
    mixed model. Doctoral dissertation, Texas A&M University.

    Natarajan and Kass (2000). Reference Bayesian methods for generalized linear mixed models.
    Journal of the American Statistical Association 95:227-237.

    Examples
    --------
    For a factory's ``priors``:

    >>> bd.priors.UniformShrinkage(A=np.diag([4.0, 9.0]))
    UniformShrinkage(A=diag([4, 9]))

    With a name first, as a variable of your own model:

    >>> with pm.Model() as model:
    ...     cov = bd.priors.UniformShrinkage("cov", A=np.diag([4.0, 9.0]))
    >>> [variable.name for variable in model.free_RVs]
    ['cov']
    """

    takes = ("A",)

    def __init__(self, A: Any = None, *, n: int | None = None) -> None:
        self._store(n, A=A)

    def _completed(self, d: int, units: Array) -> dict[str, Any]:
        return {"A": self._matrix("A", d)}

    def log_density(self, matrix: Any, log_det: Any) -> Any:
        from .matrices import log_determinant

        root = np.linalg.cholesky(self.arguments["A"])
        d, half = len(root), (len(root) + 1) / 2
        beta = 2 * special.multigammaln(half, d) - special.multigammaln(d + 1, d)
        shrunk = log_determinant(np.eye(d) + root.T @ matrix @ root)
        return (d + 1) * (np.log(np.diag(root)).sum() - shrunk) - beta

    def draw(self, rng: np.random.Generator) -> Array:
        # An inverse Wishart whose scale is Wishart.
        root = np.linalg.cholesky(self.arguments["A"])
        nu = len(root) + 1
        return _inverse_wishart(nu, np.linalg.solve(root.T, _wishart_root(nu, len(root), rng)), rng)


class InverseWishart(CovariancePrior):
    """The inverse Wishart prior for a covariance matrix D of size d.

    Its density is::

        p(D) ∝ |D|^(-(nu + d + 1)/2) exp(-tr(scale D⁻¹)/2)

    Parameters
    ----------
    nu : float, optional
        The degrees of freedom, above d - 1. The default is d + 1.
    scale : array, optional
        A matrix, its diagonal or one number. The default is the identity.
    n : int, optional
        The size of the matrix, where nothing else shows it.

    References
    ----------
    Gelman, Carlin, Stern, Dunson, Vehtari and Rubin (2013). Bayesian Data Analysis, third edition,
    section 3.6.

    Examples
    --------
    >>> bd.priors.InverseWishart(nu=4, scale=[1.0, 0.25])
    InverseWishart(nu=4, scale=[1, 0.25])
    >>> prior = bd.priors.InverseWishart.dist(nu=4, n=2)
    >>> pm.draw(prior, 10, random_seed=1, mode="FAST_COMPILE").shape
    (10, 2, 2)
    """

    takes = ("nu", "scale")

    def __init__(self, nu: float | None = None, scale: Any = None, *, n: int | None = None) -> None:
        self._store(n, nu=nu, scale=scale)

    def _completed(self, d: int, units: Array) -> dict[str, Any]:
        return {"nu": self._number("nu", d + 1, d - 1), "scale": self._matrix("scale", d, 1.0)}

    def log_density(self, matrix: Any, log_det: Any) -> Any:
        import pytensor.tensor as pt

        nu, scale = self.arguments["nu"], self.arguments["scale"]
        d = len(scale)
        constant = nu / 2 * np.linalg.slogdet(scale / 2)[1] - special.multigammaln(nu / 2, d)
        trace = (pt.linalg.inv(matrix) * scale).sum(axis=(-2, -1))
        return constant - (nu + d + 1) / 2 * log_det - trace / 2

    def draw(self, rng: np.random.Generator) -> Array:
        root = np.linalg.cholesky(self.arguments["scale"])
        return _inverse_wishart(self.arguments["nu"], root, rng)


class Jeffreys(CovariancePrior):
    """Jeffreys's improper prior for a covariance matrix D of size d, for comparison only.

    Its density is::

        p(D) ∝ |D|^(-(d + 1)/2)

    For random effects the posterior may be improper too, even if the sampler looks well.

    Parameters
    ----------
    n : int, optional
        The size of the matrix, where nothing else shows it.

    References
    ----------
    Jeffreys (1961). Theory of Probability, third edition.

    Hobert and Casella (1996). The effect of improper priors on Gibbs sampling in hierarchical
    linear mixed models. Journal of the American Statistical Association 91:1461-1473.

    Examples
    --------
    At D = 2I of size 2, the density is 4^(-3/2):

    >>> logp = pm.logp(bd.priors.Jeffreys.dist(n=2), 2 * np.eye(2))
    >>> print(f"{np.exp(logp.eval(mode='FAST_COMPILE')):.3f}")
    0.125
    """

    warning = (
        "Under Jeffreys's prior the posterior may be improper, with infinite mass where D is "
        "singular, even if the sampler looks well. Use it for comparison only, and report "
        "UniformShrinkage."
    )

    def __init__(self, *, n: int | None = None) -> None:
        self._store(n)

    def log_density(self, matrix: Any, log_det: Any) -> Any:
        return -((self.size or 0) + 1) / 2 * log_det

    def draw(self, rng: np.random.Generator) -> Array:
        raise DataError("Jeffreys's prior is improper, so it has no random draws. Use another.")


class LKJ(CovariancePrior):
    """The LKJ prior on the correlations, and an independent prior on each standard deviation.

    For D = diag(sd) R diag(sd) of size d, the density is::

        p(R, sd) ∝ |R|^(eta - 1) prod_i p(sd_i)

    That of D itself is this over the Jacobian, 2^d prod_i sd_i^d.

    Parameters
    ----------
    eta : float, optional
        1, the default, is uniform over correlation matrices; more favours small correlations.
    sd : distribution, optional
        Such as ``pm.HalfNormal.dist(1)``. The default is a half-t with 3 degrees of freedom, whose
        scale is each effect's unit in a factory, and otherwise 1.
    n : int, optional
        The size of the matrix, where nothing else shows it.

    References
    ----------
    Lewandowski, Kurowicka and Joe (2009). Generating random correlation matrices based on vines
    and extended onion method. Journal of Multivariate Analysis 100:1989-2001.

    Examples
    --------
    >>> bd.priors.LKJ(eta=2)
    LKJ(eta=2)
    >>> prior = bd.priors.LKJ.dist(eta=2, sd=pm.HalfNormal.dist(1), n=3)
    >>> pm.draw(prior, random_seed=1, mode="FAST_COMPILE").shape
    (3, 3)
    """

    takes = ("eta", "sd")

    def __init__(self, eta: float | None = None, sd: Any = None, *, n: int | None = None) -> None:
        self._store(n, eta=eta, sd=sd)

    def _completed(self, d: int, units: Array) -> dict[str, Any]:
        sd = self.arguments.get("sd", {"distribution": "HalfStudentT", "nu": 3, "sigma": units})
        sd = sd if isinstance(sd, Prior) else as_prior("sd", sd)
        low, high = sd.support()
        shaped = all(np.size(value) in (1, d) for value in sd.arguments.values())
        if sd.other is not None or np.any(low != 0) or np.any(high != np.inf) or not shaped:
            raise DataError(
                f"LKJ needs an sd prior on all positive numbers, with one or {d} of each argument: "
                "HalfNormal, HalfStudentT, HalfCauchy, Exponential, Gamma, InverseGamma or "
                "LogNormal."
            )
        return {"eta": self._number("eta", 1.0, 0.0), "sd": sd}

    def _shapes(self) -> Array:
        """Each partial correlation is a symmetric beta variable (Lewandowski et al. 2009)."""
        d = self.size or 0
        return self.arguments["eta"] + (d - 2 - np.triu_indices(d, 1)[0]) / 2

    def log_density(self, matrix: Any, log_det: Any) -> Any:
        import pymc as pm
        import pytensor.tensor as pt

        d, shapes = self.size or 0, self._shapes()
        sd = pt.sqrt(pt.diagonal(matrix, axis1=-2, axis2=-1))
        constant = -np.sum((2 * shapes - 1) * np.log(2) + special.betaln(shapes, shapes))
        log_sd, sd_logp = pt.log(sd).sum(axis=-1), pm.logp(self.arguments["sd"].distribution(), sd)
        correlation = constant + (self.arguments["eta"] - 1) * (log_det - 2 * log_sd)
        return correlation + sd_logp.sum(axis=-1) - d * (log_sd + np.log(2))

    def draw(self, rng: np.random.Generator) -> Array:
        from ..numerics.covariance import correlation_matrices

        d, shapes = self.size or 0, self._shapes()
        sd = _positive_draws(self.arguments["sd"], d, rng)
        return correlation_matrices(rng.beta(shapes, shapes)[None], d)[0] * np.outer(sd, sd)


def _positive_draws(prior: Prior, d: int, rng: np.random.Generator) -> Array:
    a = prior.arguments
    match prior.family:
        case "HalfNormal":
            return np.abs(rng.normal(0, a["sigma"], d))
        case "HalfStudentT" | "HalfCauchy":
            return np.abs(rng.standard_t(a.get("nu", 1.0), d)) * a.get("sigma", a.get("beta"))
        case "LogNormal":
            return rng.lognormal(a["mu"], a["sigma"], d)
        case "Exponential" | "Gamma" | "InverseGamma":
            draws = rng.gamma(a.get("alpha", 1.0), 1 / a["beta" if "beta" in a else "lam"], d)
            return 1 / draws if prior.family == "InverseGamma" else draws
    from scipy import stats

    low = -a["mu"] / a["sigma"]
    return stats.truncnorm.rvs(low, np.inf, a["mu"], a["sigma"], size=d, random_state=rng)


class HuangWand(CovariancePrior):
    """The prior of Huang and Wand, under which each standard deviation is half-t.

    A covariance matrix D of size d is inverse Wishart, with nu + d - 1 degrees of freedom and the
    scale 2 nu diag(g), where g_i is gamma with shape 1/2 and scale scale_i². Integrating g out::

        p(D) ∝ |D|^(-(nu + 2d)/2) prod_i (nu D⁻¹[i, i] + 1/scale_i²)^(-(nu + d)/2)

    Parameters
    ----------
    nu : float, optional
        The half-t's degrees of freedom. At 2, the default, each correlation is uniform.
    scale : array, optional
        The half-t's scale, for all or for each. The default is each effect's unit in a factory,
        and otherwise 1.
    n : int, optional
        The size of the matrix, where nothing else shows it.

    References
    ----------
    Huang and Wand (2013). Simple marginally noninformative prior distributions for covariance
    matrices. Bayesian Analysis 8:439-452.

    Examples
    --------
    >>> bd.priors.HuangWand(nu=2, scale=[1.0, 5.0])
    HuangWand(nu=2, scale=[1, 5])
    >>> with pm.Model():
    ...     cov = bd.priors.HuangWand("cov", scale=[1.0, 5.0])
    >>> pm.draw(cov, random_seed=1, mode="FAST_COMPILE").shape
    (2, 2)
    """

    takes = ("nu", "scale")

    def __init__(self, nu: float | None = None, scale: Any = None, *, n: int | None = None) -> None:
        self._store(n, nu=nu, scale=scale)

    def _completed(self, d: int, units: Array) -> dict[str, Any]:
        if np.ndim(self.arguments.get("scale", 1.0)) > 1:
            raise DataError(f"HuangWand needs scale as one number or {d}, not a matrix.")
        nu = self._number("nu", 2.0, 0.0)
        return {"nu": nu, "scale": np.diag(self._matrix("scale", d, units))}

    def log_density(self, matrix: Any, log_det: Any) -> Any:
        import pytensor.tensor as pt

        nu, scale = self.arguments["nu"], self.arguments["scale"]
        d, n = len(scale), nu + len(scale) - 1
        each = special.gammaln((n + 1) / 2) + n / 2 * np.log(nu) - np.log(scale * np.sqrt(np.pi))
        precision = pt.diagonal(pt.linalg.inv(matrix), axis1=-2, axis2=-1)
        total = (each - (n + 1) / 2 * pt.log(nu * precision + scale**-2)).sum(axis=-1)
        return total - (n + d + 1) / 2 * log_det - special.multigammaln(n / 2, d)

    def draw(self, rng: np.random.Generator) -> Array:
        nu, scale = self.arguments["nu"], self.arguments["scale"]
        root = np.diag(np.sqrt(2 * nu * rng.gamma(0.5, scale**2)))
        return _inverse_wishart(nu + len(scale) - 1, root, rng)


_CLASSES = (UniformShrinkage, InverseWishart, Jeffreys, LKJ, HuangWand)
COVARIANCE_PRIORS = {cls.__name__: cls for cls in _CLASSES}


def as_covariance_prior(given: Any) -> CovariancePrior | None:
    """Read one of these priors from itself, its ``dist`` or a mapping; None for anything else."""
    if isinstance(given, type) and issubclass(given, CovariancePrior):
        return given()
    if isinstance(given, Mapping) and str(given.get("distribution")) in COVARIANCE_PRIORS:
        arguments = dict(given)
        cls = COVARIANCE_PRIORS[arguments.pop("distribution")]
        for name in arguments:
            check_choice(f"argument of {cls.__name__}:", name, cls.takes)
        return cls(**arguments)
    if isinstance(given, CovariancePrior):
        return given
    return getattr(getattr(given, "tag", None), "covariance_prior", None)
