"""The operators that are left after averaging over the links' symmetries."""
