"""A circuit as devices can run it: with its links, noise and random bits as steps."""
