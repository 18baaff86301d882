"""`history: claims`: a network or trees correct a member's credibility from what the claims say.

`known.py` gives the past as it was known on a day. `inputs.py` turns that into numbers, with
`timing.py`, and into sparse codes, with `vocabulary.py`. `network.py` and `trees.py` are the
learners, and `training.py` alone needs torch. `credibility.py` rates, and `fit.py` fits it.
`groups.py` rates a group on what its members' scores leave unexplained.
"""
