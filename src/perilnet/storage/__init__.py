"""Models and tariffs as files, and back.

It takes fitted objects and gives JSON with arrays, which cannot run code as pickle could. It opens
the files of every earlier release.
"""
