"""A web page that shows a run and disturbs it. It only reads the run's folder, so it can never delay the run."""
