"""Design LOCC protocols on quantum networks."""
