"""Age-structured stock assessment."""
