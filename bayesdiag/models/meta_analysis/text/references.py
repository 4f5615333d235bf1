"""The works behind the reviews, by the name that a report cites them under."""

REFERENCES = {
    "Burke et al. 2018": (
        "Burke DL, Ensor J, Snell KIE, van der Windt D, Riley RD. Guidance for deriving and "
        "presenting percentage study weights in meta-analysis of test accuracy studies. Research "
        "Synthesis Methods 2018;9:163-178."
    ),
    "Chu and Cole 2006": (
        "Chu H, Cole SR. Bivariate meta-analysis of sensitivity and specificity with sparse data: "
        "a generalized linear mixed model approach. Journal of Clinical Epidemiology "
        "2006;59:1331-1332."
    ),
    "Deeks et al. 2005": (
        "Deeks JJ, Macaskill P, Irwig L. The performance of tests of publication bias and other "
        "sample size effects in systematic reviews of diagnostic test accuracy was assessed. "
        "Journal of Clinical Epidemiology 2005;58:882-893."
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
    "Nyaga et al. 2018": (
        "Nyaga VN, Aerts M, Arbyn M. ANOVA model for network meta-analysis of diagnostic test "
        "accuracy data. Statistical Methods in Medical Research 2018;27:1766-1784."
    ),
    "Zhou and Dendukuri (2014)": (
        "Zhou Y, Dendukuri N. Statistics for quantifying heterogeneity in univariate and bivariate "
        "meta-analyses of binary data: the case of meta-analyses of diagnostic accuracy. "
        "Statistics in Medicine 2014;33:2701-2717."
    ),
    "Trikalinos et al. 2014": (
        "Trikalinos TA, Hoaglin DC, Small KM, Terrin N, Schmid CH. Methods for the joint "
        "meta-analysis of multiple tests. Research Synthesis Methods 2014;5:294-312."
    ),
}
