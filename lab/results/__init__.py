"""Opening, scoring, telling, drawing and exporting a run."""
