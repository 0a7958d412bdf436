"""Word errors and their filters, boundary errors, and the intervals of both."""
