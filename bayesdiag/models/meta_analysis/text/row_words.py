"""The rows of any review's summary, in words."""

from ...accuracy.row_words import ACCURACY_ROWS

REVIEW_ROWS = ACCURACY_ROWS | {
    "mu": "coefficient on the logit scale",
    "sigma": "SD between studies, on the logit scale",
    "sigma_within": "SD within a study, on the logit scale",
    "gamma": "dispersion between studies",
    "tau": "Kendall's tau between studies",
    "rho": "correlation between studies",
    "rho_partial": "partial correlations between studies",
    "correlation": "correlation of the two logits between studies",
    "auc": "area under the summary ROC curve",
    "i2": "heterogeneity (I²)",
    "hsroc_lambda": "HSROC accuracy",
    "hsroc_theta": "HSROC threshold",
    "hsroc_beta": "HSROC shape",
    "hsroc_var_accuracy": "HSROC variance of accuracy",
    "hsroc_var_threshold": "HSROC variance of threshold",
    # Two tests.
    "pi": "probability of a pair of results",
    "pi_logit": "log odds of each pair of results",
    "joint_tpr": "both tests positive, with the condition",
    "joint_fpr": "both tests positive, without the condition",
    # HSROC regression.
    "accuracy": "coefficient of accuracy",
    "threshold": "coefficient of threshold",
    "shape": "coefficient of shape",
    "sensitivity_at": "sensitivity on the summary curve",
    "rdor": "relative diagnostic odds ratio",
    # Several thresholds.
    "log_scale": "log of the marker's scale",
    "sigma_scale": "SD of the log scale between studies",
    "power": "Box-Cox power",
    "optimal_threshold": "optimal threshold",
    # Non-evaluable results, and imperfect references.
    "non_evaluable": "share of non-evaluable results",
    "reference_sensitivity": "sensitivity of the reference",
    "reference_specificity": "specificity of the reference",
    "mu_prevalence": "mean of the logit prevalence",
    "sigma_prevalence": "SD of the logit prevalence between studies",
}
