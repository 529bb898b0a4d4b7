"""The plugin device, node and joint QNodes, execution on any device, and export."""
