"""Figures, tables, the HTML report and the committee's workbook."""
