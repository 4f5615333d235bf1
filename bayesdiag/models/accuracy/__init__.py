"""What all models of sensitivity and specificity share: measures, wording and figures."""
