"""What every reader of a table's file gives, before headers and numbers are read."""

Cell = str | float  # a float only where the file itself stores a number
Row = tuple[int, list[Cell]]  # with its line in the file
