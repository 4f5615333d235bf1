"""The rows of any test's accuracy, in words."""

ACCURACY_ROWS = {
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "positive_rate": "share of positive results",
    "prevalence": "prevalence",
    "lr_positive": "likelihood ratio of a positive result",
    "lr_negative": "likelihood ratio of a negative result",
    "dor": "diagnostic odds ratio",
    "ppv": "positive predictive value",
    "npv": "negative predictive value",
    "tp_per_1000": "true positives in 1,000",
    "fn_per_1000": "false negatives in 1,000",
    "fp_per_1000": "false positives in 1,000",
    "tn_per_1000": "true negatives in 1,000",
    "auc": "area under the ROC curve",
    "covariance_share": "covariance of two tests, as a share of its limit",
}
