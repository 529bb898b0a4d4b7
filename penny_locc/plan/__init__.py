"""The tree of stages that a protocol is: building a protocol from it, and finding it in any protocol."""
