"""A first study file for a table, with every guess spelt out."""

from perilnet.draft.study_draft import Draft, draft_study

__all__ = ["Draft", "draft_study"]
