"""The works behind the latent-class models, by the name that a report cites them under."""

WORKS = {
    "Begg and Greenes 1983": (
        "Begg CB, Greenes RA. Assessment of diagnostic tests when disease verification is subject "
        "to selection bias. Biometrics 1983;39:207-215."
    ),
    "Chu et al. 2009": (
        "Chu H, Chen S, Louis TA. Random effects models in a meta-analysis of the accuracy of two "
        "diagnostic tests without a gold standard. Journal of the American Statistical Association "
        "2009;104:512-523."
    ),
    "Dendukuri and Joseph 2001": (
        "Dendukuri N, Joseph L. Bayesian approaches to modeling the conditional dependence between "
        "multiple diagnostic tests. Biometrics 2001;57:158-167."
    ),
    "Dendukuri et al. 2012": (
        "Dendukuri N, Schiller I, Joseph L, Pai M. Bayesian meta-analysis of the accuracy of a "
        "test for tuberculous pleuritis in the absence of a gold standard reference. Biometrics "
        "2012;68:1285-1293."
    ),
    "Hui and Walter 1980": (
        "Hui SL, Walter SD. Estimating the error rates of diagnostic tests. Biometrics "
        "1980;36:167-171."
    ),
    "Qu et al. 1996": (
        "Qu Y, Tan M, Kutner MH. Random effects models in latent class analysis for evaluating "
        "accuracy of diagnostic tests. Biometrics 1996;52:797-810."
    ),
}
