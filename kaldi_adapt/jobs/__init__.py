"""One way to run a stage: split into jobs, on any workers, and resumable. It knows nothing of speech."""
