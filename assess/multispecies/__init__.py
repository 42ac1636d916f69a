"""The multispecies age-structured model, in which predators cause part of the natural mortality."""
