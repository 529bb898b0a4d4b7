"""OpenQASM 3, Stim, the stand-alone script and the manifest."""
