"""Reading, running and reporting age-structured assessments."""
