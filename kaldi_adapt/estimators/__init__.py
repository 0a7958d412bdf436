"""The methods, one module each, with the classes, priors and stopping rules that they use."""
