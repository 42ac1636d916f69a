from tutorial_run import tutorial, undrawn  # noqa: F401
