"""Experience rating: a factor on the manual rate, from a member's or a group's own past.

`record.py` sets past claims beside what was expected. `member.py` and `group.py` turn that into
factors, and `experience.py` is what a tariff keeps of either.
"""
