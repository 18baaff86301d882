import os

from perilnet.process import thread_limits

for variable, limit in thread_limits(1).items():
    os.environ.setdefault(variable, limit)  # the tests themselves run in parallel

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
