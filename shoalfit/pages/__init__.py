"""Self-contained HTML pages, their figures, and CSV files.

Import this package before matplotlib or ArviZ: it gives them a cache folder where the home has none.
"""

from calibrate.caches import ensure_writable_caches

ensure_writable_caches()
