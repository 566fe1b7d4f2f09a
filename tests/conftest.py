import os

from hypothesis import settings

# Seeded, and with no deadline, since a first example may have to compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
for name in [name for name in os.environ if name.startswith("RANKMERIT_") and name != "RANKMERIT_CACHE_DIR"]:
    del os.environ[name]  # a developer's own service must stay out of reach
