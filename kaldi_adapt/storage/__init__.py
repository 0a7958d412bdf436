"""Opening files, replacing them safely, the manifest, locks and the cache directory."""
