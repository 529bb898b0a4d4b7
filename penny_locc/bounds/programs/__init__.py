"""The form of every bound's program, its solvers and its certificate."""
