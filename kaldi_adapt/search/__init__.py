"""What aligning, decoding and lexicons share: graphs as arrays, and one layout of tokens."""
