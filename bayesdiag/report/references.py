"""The works that a methods paragraph may cite, by the name that it cites them under."""

WORKS = {
    "Bellio and Varin 2005": (
        "Bellio R, Varin C. A pairwise likelihood approach to generalized linear models with "
        "crossed random effects. Statistical Modelling 2005;5:217-227."
    ),
    "Burke et al. 2018": (
        "Burke DL, Ensor J, Snell KIE, van der Windt D, Riley RD. Guidance for deriving and "
        "presenting percentage study weights in meta-analysis of test accuracy studies. Research "
        "Synthesis Methods 2018;9:163-178."
    ),
    "Chen 2013": (
        "Chen HC. Inference for clustered mixed outcomes from a multivariate generalized linear "
        "mixed model. Doctoral dissertation, Texas A&M University, 2013."
    ),
    "Chu and Cole 2006": (
        "Chu H, Cole SR. Bivariate meta-analysis of sensitivity and specificity with sparse data: "
        "a generalized linear mixed model approach. Journal of Clinical Epidemiology "
        "2006;59:1331-1332."
    ),
    "de Leon et al. 2007": (
        "de Leon AR, Guo M, Rudnisky CJ, Singh G. A likelihood approach to estimating sensitivity "
        "and specificity for binocular data: application in ophthalmology. Statistics in Medicine "
        "2007;26:3300."
    ),
    "Deeks et al. 2005": (
        "Deeks JJ, Macaskill P, Irwig L. The performance of tests of publication bias and other "
        "sample size effects in systematic reviews of diagnostic test accuracy was assessed. "
        "Journal of Clinical Epidemiology 2005;58:882-893."
    ),
    "Guo 2005": (
        "Guo M. A likelihood-based approach to estimating sensitivity and specificity with "
        "binocular diagnostic data. Master's thesis, University of Calgary, 2005."
    ),
    "Hoffman and Gelman 2014": (
        "Hoffman MD, Gelman A. The No-U-Turn sampler: adaptively setting path lengths in "
        "Hamiltonian Monte Carlo. Journal of Machine Learning Research 2014;15:1593-1623."
    ),
    "Jaman 2019": (
        "Jaman A. Joint modeling of clustered binary data with crossed random effects via the "
        "Gaussian copula mixed model. Master's thesis, University of Calgary, 2019."
    ),
    "Lele et al. 2007": (
        "Lele SR, Dennis B, Lutscher F. Data cloning: easy maximum likelihood estimation for "
        "complex ecological models using Bayesian Markov chain Monte Carlo methods. Ecology "
        "Letters 2007;10:551-563."
    ),
    "Nikoloulopoulos 2015": (
        "Nikoloulopoulos AK. A mixed effect model for bivariate meta-analysis of diagnostic test "
        "accuracy studies using a copula representation of the random effects distribution. "
        "Statistics in Medicine 2015;34:3842-3865."
    ),
    "Nikoloulopoulos 2020": (
        "Nikoloulopoulos AK. A multinomial truncated D-vine copula mixed model for the joint "
        "meta-analysis of multiple diagnostic tests. Preprint, 2020."
    ),
    "Prentice 1988": (
        "Prentice RL. Correlated binary regression with covariates specific to each binary "
        "observation. Biometrics 1988;44:1033-1048."
    ),
    "Trikalinos et al. 2014": (
        "Trikalinos TA, Hoaglin DC, Small KM, Terrin N, Schmid CH. Methods for the joint "
        "meta-analysis of multiple tests. Research Synthesis Methods 2014;5:294-312."
    ),
    "Vehtari et al. 2021": (
        "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC. Rank-normalization, folding, and "
        "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis "
        "2021;16:667-718."
    ),
}


def cited(text: str) -> list[str]:
    """The works that a text names, in the order of their authors."""
    return [work for name, work in WORKS.items() if name in text]
