"""Works out what a researcher's channel file means: which variable is which, and what its axes count.

Only code that is handed a user's file imports this. What Underlay wrote itself is read by `underlay.files`.
"""
