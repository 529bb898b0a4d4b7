"""The strategy `gates`: remote gates from the best pairs, and trained circuits around those pairs."""
