"""What is known of speakers before one is heard: the built-in prior, and those learnt from training speakers."""
