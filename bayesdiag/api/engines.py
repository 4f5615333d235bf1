"""The engines. Each turns a PyMC model into a ``Fit``.

They import their own code when called, so that no fit waits for another engine's libraries.
"""

from collections.abc import Sequence
from typing import Any

from .._turns import in_turn
from ..core.with_priors import ModelWithPriors, definition_of
from ..errors import DataError, check_choice, check_count, check_probability
from ..fit import Fit
from ..inference.empirical.engine import empirical_result
from ..inference.empirical.orh import Random
from ..inference.mle.maximise import maximum_likelihood
from ..inference.mle.pairwise import pairwise_likelihood
from ..inference.provenance import checked_seed
from ..inference.result import Result
from ..postfit.tables import add_printed_tables
from ..runner import Runner


@in_turn()
def sample(
    model: Any,
    *,
    seed: int | None = None,
    draws: int | None = None,
    tune: int = 500,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float | None = None,
    sampler: str = "auto",
    progressbar: bool = True,
) -> Fit:
    """Draw from the posterior of any PyMC model, and check the draws.

    The sampler is nutpie's NUTS. For a large table under ``mglmm`` or ``readers`` it may be
    independence Metropolis, with the subjects integrated out; ``fit.settings`` says which ran.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models``, or your own.
    seed : int, optional
        The same seed gives the same draws on any number of cores. The fit records it.
    draws : int, optional
        Draws to keep from each chain. The default is 2000, of which Metropolis makes only as many
        as give each parameter an effective sample size of 1500.
    tune : int
        Warm-up draws of each chain. Metropolis makes at most 25.
    chains : int
        The number of chains.
    cores : int, optional
        Chains of NUTS to run at once. The default is all cores.
    target_accept : float, optional
        Nearer 1 takes smaller steps, which removes divergences. The default is 0.9 (0.8 with
        over 50 variables), and a second run at 0.97 if any transition diverges. The fit records
        the value that made its draws. Giving it chooses NUTS.
    sampler : str
        nuts or metropolis. With auto, Metropolis runs where it should be the quicker, and gives
        way to NUTS if it fails a check.
    progressbar : bool
        Show progress in a terminal or notebook.

    Returns
    -------
    Fit
        Its estimates are posterior medians, and ``fit.idata`` has the draws.

    References
    ----------
    Hoffman MD, Gelman A. The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian
    Monte Carlo. Journal of Machine Learning Research 2014;15:1593-1623.

    Tierney L. Markov chains for exploring posterior distributions. Annals of Statistics
    1994;22:1701-1728.

    Examples
    --------
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.sample(model, seed=1, progressbar=False)
    >>> print(f"{fit.summary().loc['sensitivity', 'estimate']:.1f}")
    0.8
    """
    from ..inference.mcmc.nuts import Settings
    from ..inference.mcmc.sample import sample_posterior

    _check_model(model, "bd.sample")
    count = 2000 if draws is None else draws
    settings = Settings(count, tune, chains, cores, target_accept, progressbar, sampler)
    return _finished(sample_posterior(model, settings, checked_seed(seed), draws is None))


@in_turn()
def mle(
    model: Any,
    *,
    ci_kind: str | None = None,
    bootstrap: int = 0,
    seed: int | None = None,
    cores: int | None = None,
    scheduler: Any = None,
    progressbar: bool = True,
) -> Fit:
    """Maximise the marginal likelihood, and check the accuracy of its integrals.

    Priors play no part. ``fit.diagnostics`` gives the error that remains in the log-likelihood,
    and in the estimates as a share of their standard errors.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models``, or your own if it has no random effects (else use ``clone``).
    ci_kind : str, optional
        wald, profile or bootstrap. The default is profile likelihood on or near a boundary,
        and otherwise Wald on a scale that respects each range.
    bootstrap : int
        Parametric-bootstrap replicates. If given, they make the default intervals.
    seed : int, optional
        For the bootstrap; nothing else is random.
    cores : int, optional
        Processes for the bootstrap. By default a long one uses all cores.
    scheduler : distributed.Client or str, optional
        A Dask cluster for the bootstrap, or its scheduler's address.
    progressbar : bool
        Show the progress of profiles and of the bootstrap.

    Returns
    -------
    Fit
        With ``loglik``, ``aic`` and ``bic``, and a verdict on each row of its summary.

    Examples
    --------
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.mle(model, progressbar=False)
    >>> print(f"{fit.loglik:.3f}", fit.summary().loc["rho", "verdict"])
    -63.504 on a boundary
    """
    _check_model(model, "bd.mle")
    runner = Runner(cores, scheduler, progressbar)
    return _finished(maximum_likelihood(model, ci_kind, bootstrap, seed, runner))


@in_turn()
def clone(
    model: Any,
    latent: Sequence[str] | None = None,
    k: Sequence[int] | str = "auto",
    *,
    seed: int | None = None,
    draws: int | None = None,
    tune: int = 300,
    chains: int = 4,
    cores: int | None = None,
    target_accept: float = 0.85,
    progressbar: bool = True,
) -> Fit:
    """Estimate by maximum likelihood from the posterior given K copies of the data.

    That posterior tends to a normal distribution about the estimate, with 1 / K of its
    variance, whatever the prior. The summary gives each row's Monte Carlo error and a verdict:
    estimable, on a boundary, not estimable, or undecided at this K.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models``, or your own.
    latent : list of str, optional
        For your own model, the random effects, of which each clone gets its own. Every other
        free variable is a parameter. Give [] to insist that there are none.
    k : list of int, or auto
        The numbers of clones, rising. With auto, K is multiplied by 4 until the checks pass.
    seed : int, optional
        The same seed gives the same result on any number of cores. The fit records it.
    draws : int, optional
        Draws to keep from each chain: 750, or 2500 where there is nothing latent to clone.
    tune : int
        Warm-up draws of each chain, at each K.
    chains : int
        The number of chains.
    cores : int, optional
        Chains to run at once. The default is all cores.
    target_accept : float
        Nearer 1 takes smaller steps, which removes divergences.
    progressbar : bool
        Show progress in a terminal or notebook.

    Returns
    -------
    Fit
        Its table "cloning" shows how the variances fall with K.

    References
    ----------
    Lele SR, Dennis B, Lutscher F. Data cloning: easy maximum likelihood estimation for complex
    ecological models using Bayesian Markov chain Monte Carlo methods. Ecology Letters
    2007;10:551-563.

    Examples
    --------
    >>> model = bd.models.paired(bd.read_table("models/microaneurysms-reader1.csv"))
    >>> fit = bd.clone(model, k=(1, 16, 256), seed=1, progressbar=False)
    >>> print(f"{fit.summary().loc['sensitivity', 'estimate']:.2f}")
    0.83
    """
    from ..inference.cloning.clone import checked_schedule, clone_data
    from ..inference.mcmc.nuts import Settings

    _check_model(model, "bd.clone")
    check_probability("target_accept", target_accept)
    schedule, seed = checked_schedule(k), checked_seed(seed)
    count = 750 if draws is None else draws
    settings = Settings(count, tune, chains, cores, target_accept, progressbar)
    return _finished(clone_data(model, latent, schedule, settings, seed, draws is None))


@in_turn()
def pairwise(
    model: Any,
    *,
    seed: int | None = None,
    simulations: int = 1000,
    bootstrap: int = 0,
    cores: int | None = None,
    scheduler: Any = None,
    progressbar: bool = True,
) -> Fit:
    """Maximise the product of the probabilities of all pairs of readings that share an effect.

    This is the method of Jaman (2019), for ``readers``. It needs no integral over all readers,
    at some cost in efficiency. A pairwise likelihood is no likelihood, so the fit has no
    ``loglik``, AIC or BIC. Given a model with interactions, it fits Jaman's, and warns.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models.readers``.
    seed : int, optional
        For the simulations. The fit records it.
    simulations : int
        Simulated tables that estimate the score's variance. The standard errors have a relative
        Monte Carlo error of about one over the root of twice this.
    bootstrap : int
        Parametric-bootstrap replicates. If given, they make the default intervals.
    cores : int, optional
        Processes for the bootstrap. By default a long one uses all cores.
    scheduler : distributed.Client or str, optional
        A Dask cluster for the bootstrap, or its scheduler's address.
    progressbar : bool
        Show the bootstrap's progress.

    Returns
    -------
    Fit
        With Godambe's standard errors.

    References
    ----------
    Bellio R, Varin C. A pairwise likelihood approach to generalized linear models with crossed
    random effects. Statistical Modelling 2005;5:217-227.

    Jaman A. Joint modeling of clustered binary data with crossed random effects via the Gaussian
    copula mixed model. Master's thesis, University of Calgary, 2019.

    Examples
    --------
    >>> table = bd.read_table("models/readers-simulated.csv")
    >>> model = bd.models.readers(table, interactions=False)
    >>> fit = bd.pairwise(model, simulations=100, seed=1)
    >>> fit.method, fit.loglik
    ('pairwise', None)
    """
    definition_of(model, "bd.pairwise")
    seed = checked_seed(seed)
    check_count("simulations", simulations, 20)
    check_count("bootstrap", bootstrap, 0)
    runner = Runner(cores, scheduler, progressbar)
    return _finished(pairwise_likelihood(model, seed, simulations, bootstrap, runner))


@in_turn()
def empirical(model: Any, *, readers: str = "random", subjects: str = "random") -> Fit:
    """Analyse a reader study by the method of Obuchowski, Rockette and Hillis, with no model.

    A rate is the mean of the readers' own. Its error comes from how the readers differ, and from a
    jackknife that deletes each subject with all its sites. With one reader it is that jackknife's
    alone. The model only says how to read the table, and which factors to compare.

    Parameters
    ----------
    model : pymc.Model
        From ``bayesdiag.models.readers``, ``paired`` or ``roc``, whose rates are Mann-Whitney AUCs.
    readers : str
        random, for results that hold for readers like these; or fixed, for these readers only.
    subjects : str
        The same for the subjects. One of the two must be random.

    Returns
    -------
    Fit
        Its summary has the model's rows for accuracy, with ``df`` and, for a difference, the
        two-sided ``p_value``. Its table "f_test" tests all levels of each factor at once.

    References
    ----------
    Obuchowski NA, Rockette HE. Hypothesis testing of diagnostic accuracy for multiple readers and
    multiple tests: an ANOVA approach with dependent observations. Communications in Statistics -
    Simulation and Computation 1995;24:285-308.

    Hillis SL. A comparison of denominator degrees of freedom methods for multiple observer ROC
    analysis. Statistics in Medicine 2007;26:596-619.

    Examples
    --------
    >>> model = bd.models.readers(bd.read_table("models/readers-simulated.csv"))
    >>> list(bd.empirical(model).summary())
    ['estimate', 'se', 'lower', 'upper', 'df', 'p_value', 'interval', 'verdict']
    """
    definition, random = definition_of(model, "bd.empirical"), checked_random(readers, subjects)
    settings = {"readers": readers, "subjects": subjects}
    return _finished(empirical_result(model, definition, random, settings))


def checked_random(readers: str, subjects: str) -> Random:
    check_choice("setting of readers:", readers, ["random", "fixed"])
    check_choice("setting of subjects:", subjects, ["random", "fixed"])
    if readers == subjects == "fixed":
        raise DataError(
            "With readers and subjects both fixed, nothing is sampled and there is no error to "
            "estimate. Leave one of them random."
        )
    return Random(readers == "random", subjects == "random")


def _check_model(model: Any, engine: str) -> None:
    if isinstance(model, ModelWithPriors):
        return
    import pymc as pm

    if not isinstance(model, pm.Model):
        raise DataError(
            f"{engine} needs a PyMC model, not {type(model).__name__}. "
            "Make one with a factory, such as bd.models.readers(data)."
        )


def _finished(result: Result) -> Fit:
    add_printed_tables(result)
    return Fit(result)
