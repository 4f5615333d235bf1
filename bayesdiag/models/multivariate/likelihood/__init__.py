"""The likelihood of the multivariate GLMM."""
