"""OpenQASM 3, the stand-alone script and the manifest."""
