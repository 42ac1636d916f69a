"""Files, reports and studies of the age-structured assessments."""
