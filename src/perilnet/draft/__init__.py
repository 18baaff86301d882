"""A first study file, for `perilnet init`.

It takes a user's tables, and gives a commented study that is known to load, with every guess
spelt out. The same guesses show `perilnet check` what a study has overlooked.
"""

from perilnet.draft.study_draft import Draft, draft_study

__all__ = ["Draft", "draft_study"]
