"""Join small protocols over the graph: which links to spend, and where to swap, fuse and check."""
