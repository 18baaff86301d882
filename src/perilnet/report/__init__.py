"""What people read.

It takes a study's tables, and gives the figures, the HTML report and the committee's workbook.
"""
