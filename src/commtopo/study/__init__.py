"""The pipeline's side of the library: its config, steps, summaries and job runner."""
