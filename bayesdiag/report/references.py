"""The works behind the engines, by the name that a methods paragraph cites them under."""

from collections.abc import Mapping

WORKS = {
    "Bellio and Varin 2005": (
        "Bellio R, Varin C. A pairwise likelihood approach to generalized linear models with "
        "crossed random effects. Statistical Modelling 2005;5:217-227."
    ),
    "Hillis 2007": (
        "Hillis SL. A comparison of denominator degrees of freedom methods for multiple observer "
        "ROC analysis. Statistics in Medicine 2007;26:596-619."
    ),
    "Hoffman and Gelman 2014": (
        "Hoffman MD, Gelman A. The No-U-Turn sampler: adaptively setting path lengths in "
        "Hamiltonian Monte Carlo. Journal of Machine Learning Research 2014;15:1593-1623."
    ),
    "Lele et al. 2007": (
        "Lele SR, Dennis B, Lutscher F. Data cloning: easy maximum likelihood estimation for "
        "complex ecological models using Bayesian Markov chain Monte Carlo methods. Ecology "
        "Letters 2007;10:551-563."
    ),
    "Obuchowski and Rockette 1995": (
        "Obuchowski NA, Rockette HE. Hypothesis testing of diagnostic accuracy for multiple "
        "readers and multiple tests: an ANOVA approach with dependent observations. Communications "
        "in Statistics - Simulation and Computation 1995;24:285-308."
    ),
    "Tierney 1994": (
        "Tierney L. Markov chains for exploring posterior distributions. Annals of Statistics "
        "1994;22:1701-1728."
    ),
    "Vehtari et al. 2021": (
        "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC. Rank-normalization, folding, and "
        "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis "
        "2021;16:667-718."
    ),
}


def cited(text: str, of_model: Mapping[str, str]) -> list[str]:
    """The works that a text names, in the order of their authors."""
    works = (work for name, work in {**WORKS, **of_model}.items() if name in text)
    return sorted(works, key=str.casefold)
