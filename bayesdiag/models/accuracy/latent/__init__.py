"""What the latent-class models of one study and of a review share."""
