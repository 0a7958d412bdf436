"""The one pipeline: source, speaker, passes and rounds. Every command that adapts runs it."""
