"""The compiled inner loops. `layout` describes the arrays they share."""
