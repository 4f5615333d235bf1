"""What a Cochrane review prints beside the model: its findings, heterogeneity and risk of bias."""
