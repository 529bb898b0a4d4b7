"""From a question to a tracked answer: solving, experiment files, sweeps, MLflow and reports."""
