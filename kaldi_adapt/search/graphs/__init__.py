"""What the searches go through: lexicons, HMMs in context, and graphs."""
