"""What a method is made of: a pattern with its tail, and a prior.

A part owns its parameters' rules, its arguments for the kernel, its words and its workbook formulas.
"""
